"""Dynamics of the asset. Each model is a `Model`, and is priced by the methods whose protocol it implements."""
