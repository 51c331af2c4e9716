// The jobs of one batch, which one thread submits and any thread may run.
//
// The jobs of each step are numbered from zero. Scans run one at a time, in that order, and so do
// counts. A count also waits for the answer of its number, and answers depend on nothing. So what
// they compute cannot depend on which thread runs them. A thread that waits for a job runs it if no
// other has begun to, so helpers can only speed the work up, and none is needed.
#pragma once

#include <atomic>
#include <chrono>
#include <thread>

namespace fleet {

class Pipeline {
  public:
    enum Step { SCAN, ANSWER, COUNT };
    enum Outcome { FAILED_ELSEWHERE = -2, FAILED = -1, IDLE = 0, WORKED = 1 };
    enum { MOST_UNFINISHED = 16 };  // Jobs of one step.
    using Job = int (*)(void* context, int step, size_t number, int member);  // -1 if it fails.

    void open(Job job, void* context) {
        job_ = job;
        context_ = context;
    }

    size_t submitted(int step) const { return steps_[step].submitted; }

    void submit(int step) { ++steps_[step].submitted; }

    // Until so many scans or counts are done. Waiting for a scan starts only scans, which are short.
    int wait(int step, size_t jobs) {
        const int outcome = work_until(step, 0, [&] { return are_done(step, jobs); });
        return outcome == IDLE && closed_ ? FAILED_ELSEWHERE : outcome;
    }

    // A helper's part: work until the pipeline is closed.
    int serve(int member) {
        return work_until(COUNT, member, [] { return false; });
    }

    void close() { closed_ = true; }

  private:
    struct Jobs {
        alignas(64) std::atomic<size_t> submitted{0};
        alignas(64) std::atomic<size_t> started{0};
        std::atomic<size_t> finished[MOST_UNFINISHED] = {};  // A job's number plus one.
    };

    bool is_done(int step, size_t number) const {
        return steps_[step].finished[number % MOST_UNFINISHED] > number;
    }

    bool are_done(int step, size_t jobs) const { return !jobs || is_done(step, jobs - 1); }

    bool is_ready(int step, size_t number) const {
        if (step == ANSWER) return number < submitted(ANSWER);
        return are_done(step, number) &&
               (step == SCAN ? number < submitted(SCAN) : is_done(ANSWER, number));
    }

    template <class Condition>
    int work_until(int last_step, int member, Condition is_met) {
        for (int idle = 0; !is_met() && !closed_;) {
            int outcome = IDLE;
            for (int step = last_step; step >= 0 && outcome == IDLE; --step)
                outcome = run_next(step, member);
            if (outcome == FAILED) return FAILED;
            if (outcome == WORKED) idle = 0;
            // The next job is usually microseconds away, and waking from sleep takes a hundred.
            else if (idle < 1000) ++idle, std::this_thread::yield();
            else std::this_thread::sleep_for(std::chrono::microseconds(50));
        }
        return IDLE;
    }

    int run_next(int step, int member) {
        Jobs& jobs = steps_[step];
        size_t number = jobs.started;
        if (!is_ready(step, number) || !jobs.started.compare_exchange_strong(number, number + 1))
            return IDLE;
        if (job_(context_, step, number, member) < 0) {
            close();
            return FAILED;
        }
        jobs.finished[number % MOST_UNFINISHED] = number + 1;
        return WORKED;
    }

    Jobs steps_[3];
    Job job_ = nullptr;
    void* context_ = nullptr;
    alignas(64) std::atomic<bool> closed_{false};
};

}  // namespace fleet
