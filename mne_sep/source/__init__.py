"""Where does the response come from?"""
