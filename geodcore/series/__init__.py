"""The series as the papers print them: what a computer of the day got, and a second opinion.

The closed forms in `geodcore.projections` are the authority. Bodies keep the papers' symbols, in
which x is north and y is east.
"""
