"""Images and stacks: ``arrays`` takes the caller's, ``stacks`` judges it and cuts it into tiles.

``tile`` calls the network, and with ``joint`` it follows the frames' ``motion`` first.
"""
