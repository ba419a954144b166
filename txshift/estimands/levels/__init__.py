"""What are the risk and efficacy by the marker's level: held at a value, above a threshold, and by tertile?"""
