// Refuses restored records that do not fit together, since the engine follows their indices unchecked.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <vector>

#include "steadysim/models/queueing/archive.hpp"
#include "steadysim/models/queueing/records.hpp"

namespace steadysim::queueing::inline STEADYSIM_ISA {

struct RestoredRecords {
    const Network& network;
    const std::vector<StationState>& stations;
    const std::vector<PairState>& pairs;
    const std::vector<Customer>& customers;
    const std::vector<Visit>& visits;
    const Calendar& calendar;
    const IndexList& sources;
    std::uint32_t fixed_records;
    bool plain;

    void check(std::uint32_t present, std::uint32_t first_vacant) const {
        require_fit(customers.size() >= std::size_t{fixed_records} + present &&
                    visits.size() == (plain ? 0 : customers.size()) && calendar.is_sound(customers.size()));
        std::size_t events = 0;
        for (std::uint32_t id = 0; id < customers.size(); ++id) {
            const Customer& record = customers[id];
            require_fit(record.pair < pairs.size() && record.status <= Status::vacant &&
                        (record.slot == kNobody ? !(record.due < kInfinity) || record.status == Status::up
                                                : calendar.lends(record.slot, id)));
            events += static_cast<std::size_t>(record.slot != kNobody);
        }
        require_fit(events == calendar.lent());
        check_fixed_records();

        std::vector<Census> counts(stations.size());
        std::size_t vacant = 0;
        for (std::uint32_t id = fixed_records; id < customers.size(); ++id) {
            const Customer& customer = customers[id];
            ++counts[station_of(id) - stations.data()][static_cast<std::size_t>(customer.status)];
            vacant += static_cast<std::size_t>(customer.status == Status::vacant);
            require_fit(plain ? is_plain_customer(customer) : is_customer(id));
        }
        require_fit(vacant + present + fixed_records == customers.size());
        for (std::uint32_t id = first_vacant; id != kNobody; id = customers[id].behind) {
            require_fit(vacant-- > 0 && is(id, Status::vacant));
        }
        require_fit(vacant == 0);
        for (std::size_t index = 0; index < stations.size(); ++index) {
            check_station(stations[index], counts[index]);
        }
    }

  private:
    // The customers of one station, by status.
    using Census = std::array<std::size_t, static_cast<std::size_t>(Status::vacant) + 1>;

    [[nodiscard]] const StationState* station_of(std::uint32_t id) const {
        return pairs[customers[id].pair].station;
    }

    [[nodiscard]] bool is(std::uint32_t id, Status status) const {
        return id >= fixed_records && id < customers.size() && customers[id].status == status;
    }

    [[nodiscard]] static bool is_server(std::uint32_t id, const StationState& station) {
        return id > station.idle && id <= station.last_server();
    }

    [[nodiscard]] bool has_server(std::uint32_t id) const {
        return is(id, Status::served) || is(id, Status::stalled) || is(id, Status::blocked);
    }

    // Any other byte in a bool would make reading it undefined.
    [[nodiscard]] static bool is_flag(const bool& flag) {
        std::uint8_t byte = 0;
        std::memcpy(&byte, &flag, 1);
        return byte <= 1;
    }

    [[nodiscard]] bool is_block(std::uint32_t first_counter) const {
        return first_counter % network.block_size() == 0 &&
               first_counter / network.block_size() < network.window.intervals();
    }

    [[nodiscard]] bool is_linked(std::uint32_t id) const {
        const Customer& record = customers[id];
        return record.ahead < customers.size() && record.behind < customers.size() &&
               customers[record.ahead].behind == id && customers[record.behind].ahead == id;
    }

    void check_fixed_records() const {
        for (std::uint32_t id = 0; id < fixed_records; ++id) {
            const Customer& record = customers[id];
            if (id < sources.size()) {
                require_fit(record.status == Status::source && record.pair == sources[id]);
            } else if (id == sources.size() && !plain) {
                require_fit(record.status == Status::tick || record.status == Status::look);
            } else if (is_server(id, *station_of(id))) {
                const std::uint32_t partner = visits[id].partner;
                require_fit((record.status == Status::up || record.status == Status::down) && is_linked(id) &&
                            (partner == kNobody || (has_server(partner) && visits[partner].partner == id)));
            } else {
                require_fit(record.status == Status::vacant && record.slot == kNobody);
            }
        }
    }

    [[nodiscard]] static bool is_plain_customer(const Customer& customer) {
        return customer.slot != kNobody
                   ? customer.status == Status::served
                   : customer.status == Status::waiting || customer.status == Status::vacant;
    }

    [[nodiscard]] bool is_customer(std::uint32_t id) const {
        const Customer& customer = customers[id];
        const Visit& visit = visits[id];
        const StationState& station = *station_of(id);
        if (!is_block(visit.block) || !is_block(visit.entry_block) || visit.fate >= kFates ||
            !is_flag(visit.begun) || !is_flag(visit.held_up) || visit.next > pairs.size() ||
            (visit.parent != kNobody && !is(visit.parent, Status::forked))) {
            return false;
        }
        if (has_server(id) && !station.shares) {
            const bool has_partner =
                visit.partner == kNobody
                    ? visit.crew != station.crew && customer.status != Status::stalled
                    : is_server(visit.partner, station) && visits[visit.partner].partner == id;
            if ((!station.data->needs.empty() && visit.alternative >= station.data->needs.size()) ||
                (station.idle != kNobody && !has_partner)) {
                return false;
            }
        }
        switch (customer.status) {
            case Status::served:
                return !station.shares && (station.simple || is_linked(id));
            case Status::sharing:
                return station.shares;
            case Status::waiting:
                return is_linked(id) &&
                       (station.data->discipline != Discipline::random ||
                        (visit.place < station.urn.size() && station.urn[visit.place] == id));
            case Status::moving:
                return true;
            case Status::blocked:
                return customer.slot == kNobody && visit.next < pairs.size() && is_linked(id);
            default:
                return customer.status >= Status::stalled && customer.slot == kNobody;
        }
    }

    // Returns the size of a ring, all of whose members must pass `belongs`.
    template <class Test>
    std::size_t ring_size(std::uint32_t head, const Test& belongs) const {
        std::size_t size = 0;
        require_fit(is_linked(head));
        for (std::uint32_t id = customers[head].behind; id != head; id = customers[id].behind, ++size) {
            require_fit(belongs(id) && is_linked(id));
        }
        return size;
    }

    void check_station(const StationState& station, const Census& census) const {
        const auto count = [&](Status status) { return census[static_cast<std::size_t>(status)]; };
        const auto here = [&](Status status) {
            return [&, status](std::uint32_t id) { return is(id, status) && station_of(id) == &station; };
        };
        std::size_t waiting = 0;
        for (std::uint32_t line = 0; line < station.lines; ++line) {
            waiting += ring_size(station.first_line + line, here(Status::waiting));
            if (!station.simple) {
                ring_size(station.first_serving + line, here(Status::served));
            }
        }
        if (station.blocked != kNobody) {
            ring_size(station.blocked, [&](std::uint32_t id) {
                return is(id, Status::blocked) && pairs[visits[id].next].station == &station;
            });
        }
        const std::size_t busy = count(Status::served) + count(Status::stalled) + count(Status::blocked);
        if (station.idle != kNobody) {
            const std::size_t idle = ring_size(station.idle, [&](std::uint32_t id) {
                return is_server(id, station) && station_of(id) == &station && visits[id].partner == kNobody;
            });
            require_fit(station.limit <= busy + idle && station.on_duty <= station.data->servers);
        }
        const auto shares = [&](const Sharer& sharer) { return here(Status::sharing)(sharer.id); };
        require_fit(waiting == count(Status::waiting) &&
                    station.present == waiting + busy + count(Status::sharing) &&
                    station.sharers.size() == count(Status::sharing) &&
                    std::ranges::all_of(station.sharers, shares) &&
                    station.urn.size() == (station.data->discipline == Discipline::random ? waiting : 0));
        // The lean event loop keeps no count of those who wait, and works it out from those present.
        require_fit(plain ? busy == std::min(station.present, station.on_duty)
                          : station.waiting == waiting && (station.shares || station.busy == busy));
    }
};

}  // namespace steadysim::queueing::inline STEADYSIM_ISA
