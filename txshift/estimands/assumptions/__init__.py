"""Do the data bear out what the estimates assume?"""
