"""Do a marker's curve and trend differ between subgroups?"""
