// The mean wait in the M/M/1 queue at load 0.5, which is 1, and its standard error. Needs no Python.
#include <array>
#include <cmath>
#include <cstdio>
#include <steadysim/accumulators/cycles.hpp>
#include <steadysim/random/streams.hpp>

int main() {
    constexpr double load = 0.5;
    steadysim::ExponentialDraws draws({.seed_low = 1}, 0);
    // Two columns, customers and their total wait, and the co-moment of column 1 with column 0.
    steadysim::CycleAccumulator cycles(2, 256, {1}, {0});
    while (cycles.state().count < 500'000) {
        std::array<double, 2> cycle{};
        double wait = 0;
        do {
            cycle[0] += 1;
            cycle[1] += wait;
            wait += draws.one();
            wait -= draws.one() / load;
        } while (wait > 0);
        cycles.add(cycle);
    }
    const auto& sums = cycles.state();
    const double mean = sums.means[1] / sums.means[0];
    const double squares = sums.squares[1] - (2 * mean * sums.products[0]) + (mean * mean * sums.squares[0]);
    std::printf("%.6f %.6f\n", mean, std::sqrt(squares) / (static_cast<double>(sums.count) * sums.means[0]));
}
