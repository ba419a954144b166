"""How much of the vaccine's effect goes through a marker?"""
