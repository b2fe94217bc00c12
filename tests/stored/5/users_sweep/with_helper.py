from alone import make

__all__ = ["make"]
