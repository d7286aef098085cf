"""Numbers from the files that programs save, and from what people paste. Nothing is evaluated or unpickled.

`files.py` tells the formats apart by their content, and `pasted.py` does the same for text.
"""
