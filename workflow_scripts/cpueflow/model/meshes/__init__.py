"""The mesh of triangles on which the random fields live: building it, and marking its land."""
