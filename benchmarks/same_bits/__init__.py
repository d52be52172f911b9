"""A net for changes that must alter no result: record the bits of many cases before, and compare them after.

    python -m benchmarks.same_bits record before.json [CASE …]
    python -m benchmarks.same_bits compare before.json [CASE …]

The cases use public names alone. Bits differ between processors and library versions, so record on the same machine.
"""
