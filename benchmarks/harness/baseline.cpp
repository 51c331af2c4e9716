// The plain loop that the core is measured against. Only the benchmarks use it.

#include <algorithm>
#include <cstdint>
#include <vector>

namespace {

using Vertex = uint32_t;

uint64_t mix(uint64_t x) {
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9;
    x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
    return x ^ (x >> 31);
}

// The hash that the core uses.
uint64_t hash_edge(uint64_t left, uint64_t right, uint64_t seed) {
    return mix(mix(left ^ seed) + right * 0x9e3779b97f4a7c15);
}

struct Edge {
    Vertex left, right;
    double coin;
};

// One side of the sampled graph.
struct Side {
    std::vector<std::vector<Vertex>> neighbours;
    std::vector<uint32_t> mark;

    explicit Side(size_t vertices) : neighbours(vertices), mark(vertices) {}
};

void link(const Edge& edge, Side& lefts, Side& rights) {
    lefts.neighbours[edge.left].push_back(edge.right);
    rights.neighbours[edge.right].push_back(edge.left);
}

// Paths of three sampled edges from u, on the near side, to v, on the far side.
uint64_t count_paths(Side& near, Vertex u, const Side& far, Vertex v, uint32_t stamp) {
    for (Vertex w : far.neighbours[v]) near.mark[w] = stamp;
    uint64_t paths = 0;
    for (Vertex middle : near.neighbours[u])
        for (Vertex w : far.neighbours[middle]) paths += near.mark[w] == stamp;
    return paths;
}

void thin(std::vector<Edge>& sample, double rate, Side& lefts, Side& rights) {
    for (const Edge& edge : sample) {
        lefts.neighbours[edge.left].clear();
        rights.neighbours[edge.right].clear();
    }
    auto dropped = [rate](const Edge& edge) { return edge.coin >= rate; };
    sample.erase(std::remove_if(sample.begin(), sample.end(), dropped), sample.end());
    for (const Edge& edge : sample) link(edge, lefts, rights);
}

}  // namespace

// Fleet3, edge by edge, on distinct edges whose ids are below the given numbers of vertices.
extern "C" double fleet3(const int64_t* left, const int64_t* right, size_t size,
                         size_t left_vertices, size_t right_vertices, size_t max_edges,
                         double gamma, uint64_t seed) {
    Side lefts(left_vertices), rights(right_vertices);
    std::vector<Edge> sample;
    double rate = 1, butterflies = 0;
    seed = mix(seed + 1);
    for (size_t i = 0; i < size; i++) {
        Vertex u = left[i], v = right[i];
        size_t u_degree = lefts.neighbours[u].size(), v_degree = rights.neighbours[v].size();
        if (u_degree && v_degree) {
            // Start from the end with fewer neighbours: a few long scans beat many short ones.
            uint64_t paths = u_degree <= v_degree ? count_paths(lefts, u, rights, v, i + 1)
                                                  : count_paths(rights, v, lefts, u, i + 1);
            butterflies += paths / (rate * rate * rate);
        }
        while (sample.size() >= max_edges) thin(sample, rate *= gamma, lefts, rights);
        double coin = (hash_edge(u, v, seed) >> 11) * 0x1p-53;
        if (coin < rate) {
            sample.push_back({u, v, coin});
            link(sample.back(), lefts, rights);
        }
    }
    return butterflies;
}
