"""SBML, levels 2 and 3. A file becomes reactions, parameters and a start, and is then forgotten."""
