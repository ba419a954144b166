"""Draft a study from data files. Values are evidence first and names second; what neither settles is FILL_IN."""

from txshift.drafting.draft import draft_study

__all__ = ["draft_study"]
