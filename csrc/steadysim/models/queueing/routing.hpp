// Where a customer goes next: routes, routers, and the tasks of a fork.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "steadysim/models/queueing/sharing.hpp"

namespace steadysim::queueing::inline STEADYSIM_ISA {

class Routing : protected Sharing {
  protected:
    Routing(const EventModel& model, const StreamKey& key)
        : Sharing(model, key), turns_(network_.routers.size()) {}

    STEADYSIM_INLINE std::uint32_t new_customer(std::uint32_t pair) {
        const std::uint32_t id = admit(pair);
        visits_[id].entry_block = block_;
        visits_[id].parent = kNobody;
        return id;
    }

    // A pair, the way out or a fork; or nobody, for a task that is not its customer's last.
    STEADYSIM_INLINE std::uint32_t destination(std::uint32_t id, PairState& pair, Fate fate) {
        visits_[id].fate = fate;
        if (visits_[id].parent != kNobody) [[unlikely]] {
            return end_task(id);
        }
        const std::uint32_t target =
            fate == kWasServed ? draw_route(pair) : pair.data->routes[fate].draw(pair.choices.word());
        return target > way_out_ ? ask_router(target, pair, fate == kWasServed) : target;
    }

    void fork(std::uint32_t id, std::uint32_t target) {
        const Router& router = network_.routers[target - way_out_ - 1];
        PairState& pair = pairs_[customers_[id].pair];
        customers_[id].status = Status::forked;
        visits_[id].tasks = static_cast<std::uint32_t>(router.pairs.size());
        visits_[id].next = router.detail;
        visits_[id].fate = kWasServed;
        pair.set(kSurplus, pair.levels[kSurplus] + 1.0 - visits_[id].tasks, now_);
        for (const std::uint32_t branch : router.pairs) {
            movers_.push_back(new_customer(branch));
            visits_[movers_.back()].parent = id;
        }
    }

    template <class Archive>
    void transfer(Archive& archive) {
        Sharing::transfer(archive);
        archive(turns_);
        require_fit(turns_.size() == network_.routers.size());
    }

    IndexList turns_;
    IndexList movers_;  // those who are to arrive at their pairs before the next event

  private:
    STEADYSIM_NOINLINE std::uint32_t ask_router(std::uint32_t target, PairState& origin, bool still_there) {
        const Router& router = network_.routers[target - way_out_ - 1];
        if (router.kind == Router::round_robin) {
            std::uint32_t& turn = turns_[router.detail];
            const std::uint32_t chosen = router.pairs[turn % router.pairs.size()];
            turn = static_cast<std::uint32_t>((turn + 1) % router.pairs.size());
            return chosen;
        }
        return router.kind == Router::fork ? target : shortest(router, origin, still_there);
    }

    // The first of the shortest in a random order, which settles ties at random too.
    std::uint32_t shortest(const Router& router, PairState& origin, bool still_there) {
        candidates_ = router.pairs;
        std::uint32_t best = kNobody;
        std::uint32_t fewest = kNobody;
        for (std::size_t index = 0; index < router.detail; ++index) {
            std::swap(candidates_[index], candidates_[index + origin.choose(candidates_.size() - index)]);
            const StationState* station = pairs_[candidates_[index]].station;
            const std::uint32_t count =
                router.kind == Router::fewest_waiting
                    ? station->waiting
                    : station->present - (still_there && station == origin.station ? 1 : 0);
            if (count < fewest) {
                fewest = count;
                best = candidates_[index];
            }
        }
        return best;
    }

    // The last task carries on as the customer, who is lost if any of the tasks was.
    STEADYSIM_NOINLINE std::uint32_t end_task(std::uint32_t id) {
        const std::uint32_t parent = std::exchange(visits_[id].parent, kNobody);
        Visit& whole = visits_[parent];
        whole.fate = std::max(whole.fate, visits_[id].fate);
        if (--whole.tasks > 0) {
            pairs_[customers_[parent].pair].raise(kSurplus, now_);
            return kNobody;
        }
        customers_[id].entered = customers_[parent].entered;
        visits_[id].entry_block = whole.entry_block;
        visits_[id].fate = whole.fate;
        const std::span<std::uint32_t> held = holdings(parent);
        std::ranges::swap_ranges(held, holdings(id));
        dismiss(parent);
        return whole.fate == kWasServed ? whole.next : way_out_;
    }

    IndexList candidates_;
};

}  // namespace steadysim::queueing::inline STEADYSIM_ISA
