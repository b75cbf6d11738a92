"""Has the response changed?"""
