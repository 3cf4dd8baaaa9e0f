// Storage for tables that are read at random. A large one asks for huge pages, without which most
// look-ups would miss the address translation cache as well as the data caches.
#pragma once

#include <cstddef>
#include <new>
#include <vector>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace steadysim {

template <class T>
struct TableAllocator {
    using value_type = T;

    TableAllocator() = default;
    template <class Other>
    explicit TableAllocator(const TableAllocator<Other>& /*other*/) {}

    T* allocate(std::size_t count) {
        const std::size_t bytes = count * sizeof(T);
        const std::size_t unit = alignment(count);
        void* memory = ::operator new(bytes, std::align_val_t{unit});
#ifdef __linux__
        if (unit == kHugePage) {
            // Only advice: the table works the same if it is refused.
            madvise(memory, bytes, MADV_HUGEPAGE);
        }
#endif
        return static_cast<T*>(memory);
    }

    void deallocate(T* memory, std::size_t count) {
        ::operator delete(memory, std::align_val_t{alignment(count)});
    }

    bool operator==(const TableAllocator&) const = default;

  private:
    static constexpr std::size_t kHugePage = std::size_t{2} << 20U;

    static std::size_t alignment(std::size_t count) {
        return count * sizeof(T) >= kHugePage ? kHugePage : 64;
    }
};

template <class T>
using Table = std::vector<T, TableAllocator<T>>;

}  // namespace steadysim
