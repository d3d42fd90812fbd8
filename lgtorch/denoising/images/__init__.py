"""Images and stacks: ``plan`` is fitted to a sample of one, and then applied to its blocks.

``arrays`` takes the caller's image, ``stacks`` cuts it into blocks, and ``tile`` calls one of the
``networks``; with ``joint`` it follows the frames' ``motion`` first.
"""
