// A path's state as one array, to be taken up by the next chunk. It is the state's own bytes, so it means
// something only to the same network in the same release. It begins with the fingerprint of the network's
// layout and ends with a checksum, and what is loaded from it is checked all the same.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <type_traits>
#include <utility>
#include <vector>

#include "steadysim/require.hpp"

namespace steadysim::queueing {

inline void require_fit(bool condition) { require(condition, "not a saved state of this network"); }

inline double checksum(std::span<const double> words) {
    // The words are mixed apart from each other, so that the processor can overlap them.
    std::uint64_t hash = 0;
    std::uint64_t salt = 0;
    for (const double word : words) {
        salt += 0xbf58476d1ce4e5b9ULL;
        hash += std::rotl((std::bit_cast<std::uint64_t>(word) ^ salt) * 0x9e3779b97f4a7c15ULL, 29);
    }
    hash *= 0x94d049bb133111ebULL;
    return static_cast<double>(hash >> 11U);
}

constexpr std::size_t words_for(std::size_t bytes) { return (bytes + sizeof(double) - 1) / sizeof(double); }

class Saver {
  public:
    static constexpr bool kLoads = false;

    explicit Saver(std::uint64_t layout) { put(layout); }

    template <class... Values>
    void operator()(const Values&... values) {
        (put(values), ...);
    }

    std::vector<double> finish() && {
        words_.push_back(checksum(words_));
        return std::move(words_);
    }

  private:
    template <class T>
    void put(const T& value) {
        put(&value, 1);
    }

    template <class T>
    void put(const std::vector<T>& values) {
        put(values.size());
        put(values.data(), values.size());
    }

    template <class T>
    void put(const T* values, std::size_t count) {
        static_assert(std::is_trivially_copyable_v<T>);
        if (const std::size_t before = words_.size(); count > 0) {
            words_.resize(before + words_for(count * sizeof(T)));
            std::memcpy(&words_[before], static_cast<const void*>(values), count * sizeof(T));
        }
    }

    std::vector<double> words_;
};

class Loader {
  public:
    static constexpr bool kLoads = true;

    Loader(std::span<const double> saved, std::uint64_t layout) : words_(saved) {
        require_fit(!saved.empty() && saved.back() == checksum(saved.first(saved.size() - 1)));
        std::uint64_t saved_layout = 0;
        get(saved_layout);
        require_fit(saved_layout == layout);
    }

    template <class... Values>
    void operator()(Values&... values) {
        (get(values), ...);
    }

  private:
    template <class T>
    void get(T& value) {
        get(&value, 1);
    }

    template <class T>
    void get(std::vector<T>& values) {
        std::size_t count = 0;
        get(count);
        require_fit(count <= words_.size_bytes() / sizeof(T));
        values.resize(count);
        get(values.data(), count);
    }

    template <class T>
    void get(T* values, std::size_t count) {
        require_fit(count * sizeof(T) <= words_.size_bytes());
        if (count > 0) {
            std::memcpy(static_cast<void*>(values), words_.data(), count * sizeof(T));
            words_ = words_.subspan(words_for(count * sizeof(T)));
        }
    }

    std::span<const double> words_;
};

}  // namespace steadysim::queueing
