"""Count butterflies in streams of bipartite edges with Apache Beam."""
