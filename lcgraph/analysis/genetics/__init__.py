"""Models with genotypes: protected polymorphism, and the blocks of their matrices."""
