"""What risk and efficacy does a new sample of marker values predict, if Q carries over to it?"""
