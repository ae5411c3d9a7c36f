"""The KKT system: its layout, assembly and reduction to blocks."""
