// Fingerprints of a network, by which a saved state is matched to the model that takes it up.
#pragma once

#include <bit>
#include <cstdint>
#include <initializer_list>
#include <memory>
#include <ranges>
#include <type_traits>
#include <utility>

#include "steadysim/models/queueing/description.hpp"

namespace steadysim::queueing {

class Fingerprint {
  public:
    template <class... Values>
    void operator()(const Values&... values) {
        (add(values), ...);
    }

    [[nodiscard]] std::uint64_t value() const { return hash_; }

  private:
    template <class T>
    void add(const T& value) {
        if constexpr (std::ranges::range<T>) {
            add(std::ranges::size(value));
            for (const auto& each : value) {
                add(each);
            }
        } else if constexpr (std::is_same_v<T, double>) {
            add(std::bit_cast<std::uint64_t>(value));
        } else if constexpr (std::is_scalar_v<T>) {
            hash_ = std::rotl((hash_ ^ static_cast<std::uint64_t>(value)) * 0x9e3779b97f4a7c15ULL, 29) + 1;
        } else {
            (*this)(value.first, value.second);
        }
    }

    std::uint64_t hash_ = 0;
};

struct Layout {
    Layout(const Network& network, bool plain) {
        Fingerprint parts;
        parts(plain, network.stations.size(), network.pairs.size(), network.routers.size(),
              network.pools.size(), network.schedules.size());
        for (const Station& each : network.stations) {
            parts(each.servers, each.capacity, each.discipline, each.blocks, each.shift_change,
                  each.preemption, each.fails_when_idle, each.needs, each.keeps, each.releases);
            add_laws(parts, {each.uptime.get(), each.repair.get()});
        }
        for (const StationClass& each : network.pairs) {
            parts(each.line);
            add_laws(parts, {each.interarrivals.get(), each.service.get(), each.patience.get(),
                             each.batch.get(), each.volume.get()});
        }
        for (const Schedule& each : network.schedules) {
            parts(each.subject, each.index, each.values, each.ends);
        }
        system = parts.value();
        const Window& marks = network.window;
        parts(marks.edges, marks.looks, marks.periodic, marks.drain, marks.stagger);
        window = parts.value();
    }

    // Of all that says which records a path has and what they mean.
    std::uint64_t system;
    // Of that and the times that divide the counters into blocks.
    std::uint64_t window;

  private:
    static void add_laws(Fingerprint& parts, std::initializer_list<const Law*> laws) {
        for (const Law* law : laws) {
            parts(law != nullptr, law != nullptr && law->family == Family::sequence);
        }
    }
};

}  // namespace steadysim::queueing
