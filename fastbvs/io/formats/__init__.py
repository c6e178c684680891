"""The formats that have a structure of their own: GEO, GCT, AnnData and R."""
