include "source/table.pyx"
