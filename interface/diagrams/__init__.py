"""What a diagram shows. `render.diagrams` lays it out."""
