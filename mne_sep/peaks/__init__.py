"""When is the response, and how large?"""
