"""Frames with known truth. A scene becomes light on the detector, light becomes reads, and reads become a file.

Nothing here uses the templates or the readout of the reduction, so that each can check the other.
"""
