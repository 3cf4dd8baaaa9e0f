// The phase of a path: where it is in each schedule, and in the window of a run.
//
// It keeps a clock of its own, which rebasing leaves alone, and works out each time afresh from the start
// so that schedules cannot drift apart.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "steadysim/lanes/pack.hpp"
#include "steadysim/models/queueing/archive.hpp"
#include "steadysim/models/queueing/network.hpp"

namespace steadysim::queueing::inline STEADYSIM_ISA {

class Timetable {
  public:
    explicit Timetable(const Network& network)
        : schedules_(network.schedules),
          window_(network.window),
          cursors_(schedules_.size()),
          stopped_(schedules_.size()) {}

    // The window's marks are put off by `delay`.
    void rewind(double delay = 0.0) {
        clock_ = 0.0;
        delay_ = delay;
        stopped_.assign(stopped_.size(), false);
        edges_ = looks_ = 0;
        std::ranges::fill(cursors_, Cursor{});
    }

    // A schedule keeps its present value from now on.
    void stop(std::size_t schedule) { stopped_[schedule] = true; }

    // The time from the present mark to the next, if there is one.
    [[nodiscard]] double time_to_next() const { return std::max(0.0, next() - clock_); }

    void go_to_next() { clock_ = std::max(clock_, next()); }

    // Each of these passes one mark if it is due.
    bool pass_edge() { return pass(window_.edges, edges_); }
    bool pass_look() { return pass(window_.looks, looks_); }

    bool pass_step(std::size_t schedule) {
        const bool due = is_due(end_of_step(schedule));
        if (Cursor& cursor = cursors_[schedule]; due && ++cursor.step == schedules_[schedule].ends.size()) {
            cursor = {cursor.periods + 1.0, 0};
        }
        return due;
    }

    [[nodiscard]] bool edge_is_due() const { return is_due(mark(window_.edges, edges_)); }
    [[nodiscard]] bool look_is_due() const { return is_due(mark(window_.looks, looks_)); }
    [[nodiscard]] std::size_t edges_passed() const { return edges_; }
    [[nodiscard]] std::size_t looks_passed() const { return looks_; }
    [[nodiscard]] std::size_t step(std::size_t schedule) const { return cursors_[schedule].step; }

    template <class Archive>
    void transfer(Archive& archive) {
        archive(cursors_, clock_, edges_, looks_);
        require_fit(cursors_.size() == schedules_.size());
        for (std::size_t index = 0; index < cursors_.size(); ++index) {
            require_fit(cursors_[index].step < schedules_[index].ends.size());
        }
    }

    // For a restored path that was counted over another window.
    void forget_window() { edges_ = looks_ = 0; }

    [[nodiscard]] bool is_within_window() const {
        return edges_ < window_.intervals() && looks_ <= window_.looks.size();
    }

  private:
    // Marks this close, relative to the clock, are one and the same but for rounding.
    static constexpr double kSame = 1e-11;

    struct Cursor {
        double periods = 0.0;
        std::size_t step = 0;
    };

    [[nodiscard]] double mark(const std::vector<double>& marks, std::size_t passed) const {
        return passed < marks.size() ? delay_ + marks[passed] : kInfinity;
    }

    bool pass(const std::vector<double>& marks, std::size_t& passed) const {
        const bool due = is_due(mark(marks, passed));
        passed += due ? 1 : 0;
        return due;
    }

    [[nodiscard]] bool is_due(double time) const { return time <= clock_ * (1.0 + kSame); }

    [[nodiscard]] double end_of_step(std::size_t schedule) const {
        const std::vector<double>& ends = schedules_[schedule].ends;
        return stopped_[schedule]
                   ? kInfinity
                   : (cursors_[schedule].periods * ends.back()) + ends[cursors_[schedule].step];
    }

    [[nodiscard]] double next() const {
        double time = std::min(mark(window_.edges, edges_), mark(window_.looks, looks_));
        for (std::size_t schedule = 0; schedule < cursors_.size(); ++schedule) {
            time = std::min(time, end_of_step(schedule));
        }
        return time;
    }

    const std::vector<Schedule>& schedules_;
    const Window& window_;
    std::vector<Cursor> cursors_;
    std::vector<bool> stopped_;
    double delay_ = 0.0;
    double clock_ = 0.0;
    std::size_t edges_ = 0;
    std::size_t looks_ = 0;
};

}  // namespace steadysim::queueing::inline STEADYSIM_ISA
