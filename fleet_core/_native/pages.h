// A vector that asks for huge pages once it is large.
//
// The sketches jump about in arrays of a few megabytes. On small pages, translating those addresses
// costs more than reading them.
#pragma once

#include <cstdlib>
#include <new>
#include <vector>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace fleet {

template <class T>
struct PageAllocator {
    using value_type = T;

    PageAllocator() = default;
    template <class U>
    PageAllocator(const PageAllocator<U>&) {}

    T* allocate(size_t count) {
        void* memory = reserve(count * sizeof(T));
        if (!memory) throw std::bad_alloc();
        return static_cast<T*>(memory);
    }
    void deallocate(T* memory, size_t) { std::free(memory); }

    bool operator==(const PageAllocator&) const { return true; }
    bool operator!=(const PageAllocator&) const { return false; }

  private:
    static void* reserve(size_t bytes) {
#ifdef MADV_HUGEPAGE
        constexpr size_t page = 2 << 20;
        if (bytes >= page / 2) {
            bytes = (bytes + page - 1) / page * page;
            void* memory = std::aligned_alloc(page, bytes);
            if (memory) madvise(memory, bytes, MADV_HUGEPAGE);
            return memory;
        }
#endif
        return std::malloc(bytes);
    }
};

template <class T>
using vector = std::vector<T, PageAllocator<T>>;

}  // namespace fleet
