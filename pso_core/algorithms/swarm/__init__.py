"""Particle swarms. The five papers' are fatpso, flpso, individual, fglt and aging."""
