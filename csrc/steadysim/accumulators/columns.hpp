#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "steadysim/require.hpp"

namespace steadysim {

// The first `kept` of each run of `columns` values.
inline std::vector<double> leading_columns(std::span<const double> values, std::size_t columns,
                                           std::size_t kept) {
    require(kept > 0 && kept <= columns && values.size() % columns == 0, "no such columns");
    std::vector<double> leading;
    for (; !values.empty(); values = values.subspan(columns)) {
        leading.insert(leading.end(), values.data(), values.data() + kept);
    }
    return leading;
}

}  // namespace steadysim
