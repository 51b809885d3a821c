"""The method on equal quadrilaterals and hexahedra, by fast diagonalisation."""
