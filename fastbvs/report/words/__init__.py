"""Every sentence about a result. Results hold numbers, and their methods that give text call these modules.

Nothing here loads Matplotlib.
"""
