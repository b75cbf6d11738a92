"""Is there a response?"""
