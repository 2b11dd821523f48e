"""The swarms that the five papers compare themselves with.

They share one extension, since each would take longer to compile than its code does.
"""
include "baselines/clpso.pyx"
include "baselines/fips.pyx"
include "baselines/dms.pyx"
include "baselines/spso07.pyx"
include "baselines/ipso.pyx"
include "baselines/gpso.pyx"
include "baselines/probing.pyx"
include "baselines/apso.pyx"
include "baselines/qipso.pyx"
