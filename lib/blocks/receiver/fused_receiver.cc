// The threads read their frames in the input buffer itself. A frame is consumed only when its PDUs
// are out, so nothing is copied and nothing is left in flight at the end of a stream.
#include "blocks/receiver/fused_receiver.h"

#include <sys/resource.h>

#include <condition_variable>
#include <deque>
#include <future>
#include <thread>
#include <utility>

#include "blocks/receiver/follower.h"
#include "blocks/receiver/probe_feed.h"
#include "blocks/stream_clock.h"
#include "kernels/core/algebra.h"
#include "kernels/waveform/samples.h"

namespace gr::mamimo {
namespace {

constexpr size_t kBufferBytes = 256 << 20;
constexpr int kWorkerNiceness = 5;
constexpr float kLargestValue = 1e15f;  // whose square still sums without overflow

struct Outcome {
  std::vector<pmt::pmt_t> pdus;
  size_t grants = 0;
  bool skipped = false, hurried = false;
  SnapshotSlot shown = nullptr;
};

class fused_receiver : public frame_reader {
 public:
  fused_receiver(const std::vector<ChainPtr>& chains, int antennas, SampleFormat format,
                 std::shared_ptr<Follower> follower, Input input, Timekeeping timekeeping)
      : frame_reader("mamimo_fused_receiver", {antennas * bytes_of(format)}, {},
                     frame_lengths(chains.at(0)->frame(), input != Input::samples)),
        allocator_(chains[0]->allocator()),
        antennas_(antennas),
        format_(format),
        input_(input),
        follower_(follower),
        pace_(timekeeping, finder_.longest()),
        clock_(timekeeping.item_rate) {
    for (const ChainPtr& chain : chains)
      workers_.push_back({ChainSlot(chain), chain, {}, {}, {}, {}});
    message_port_register_out(pdu_port());
    // The first vector makes VOLK survey the processor, which would hold the first frames up.
    pmt::make_u8vector(1, 0);
    const size_t frame_bytes = size_t{1} * finder_.longest() * antennas * bytes_of(format);
    const int usual = std::clamp<size_t>(kBufferBytes / frame_bytes, 2, 2 * workers_.size() + 1);
    // A follower keeps the frame before, and a search must leave the source room for a frame.
    const int search =
        follower ? (follower->kernel().most_needed() - 1) / finder_.longest() + 1 : 0;
    // The frames that are late must be here, and not in a pipe, for their age to show.
    const int late = std::min<double>(
        kBufferBytes / frame_bytes,
        std::ceil(timekeeping.max_latency * timekeeping.item_rate / finder_.longest()));
    reserve_frames((follower ? std::max(usual, search) + 1 : usual) + late);
  }
  ~fused_receiver() override { join(); }

  Shed shed() const { return {skipped_, hurried_}; }

  void observe(FrameObserver observer) { observer_ = std::move(observer); }

  void replace(const std::vector<ChainPtr>& chains) {
    for (size_t i = 0; i < workers_.size(); ++i) workers_[i].slot.replace(chains.at(i));
  }

  bool start() override {
    stopping_ = false;
    harq_.clear(), clock_.forget(), pace_.start(*this);
    for (Worker& worker : workers_) {
      if (workers_.size() > 1) worker.thread = std::thread([this, &worker] { serve(worker); });
    }
    if (follower_) follower_->start(*this);
    return frame_reader::start();
  }

  bool stop() override {
    join();
    under_way_.clear();
    waiting_.clear();
    held_.reset();
    return frame_reader::stop();
  }

  void forecast(int, gr_vector_int& required) override {
    required[0] = !under_way_.empty() || held_ ? 1
                  : follower_                  ? follower_->required(*this)
                                               : finder_.length();
  }

 private:
  struct Worker {
    ChainSlot slot;
    ChainPtr chain;  // of the frame at hand
    Corrector corrector;
    Rows grid;
    std::vector<Complex> symbol;  // of a grid, as floats
    std::thread thread;
  };
  using Task = std::packaged_task<Outcome(Worker&)>;
  struct Job {
    FramePosition frame;  // its start is the first item that the job reads
    std::future<Outcome> outcome;
  };

  int step(int, const gr_vector_int& available, const gr_vector_const_void_star& in,
           const gr_vector_void_star&) override {
    const uint64_t read = nitems_read(0);
    const Samples input{in[0], format_, antennas_, available[0]};
    end_ = read + input.count;
    clock_.take_in(*this, input.count);
    while (follower_ ? submit_found(input) : submit_marked(input)) {
      if (workers_.size() == 1 && !under_way_.empty()) break;
    }
    if (!under_way_.empty()) {
      // While a thread has nothing to do, come back soon to look for more input.
      const auto patience =
          std::chrono::microseconds(under_way_.size() < workers_.size() ? 100 : 50000);
      if (under_way_.front().outcome.wait_for(patience) == std::future_status::ready)
        finish_oldest();
    }
    frames_done_ = taken_ - under_way_.size();
    const uint64_t next = held_       ? held_->item
                          : follower_ ? follower_->keeps()
                                      : finder_.next().start;
    consume(0, (under_way_.empty() ? next : under_way_.front().frame.start) - read);
    return 0;
  }

  void finish_oldest() {
    const Outcome outcome = under_way_.front().outcome.get();
    feed_.send(outcome.shown);
    outbox_.publish(pdu_port(), outcome.pdus, !pace_.leeway().most_behind);
    grants_done_ += outcome.grants, skipped_ += outcome.skipped, hurried_ += outcome.hurried;
    under_way_.pop_front();
  }

  bool submit_marked(const Samples& input) {
    if (!find_frame(input.count) || !ready(finder_.next().slot_count)) return false;
    const FramePosition frame = finder_.next();
    const Samples samples = slice(input, frame.start - nitems_read(0), finder_.length());
    finder_.advance();
    submit(frame, frame.start, samples.count,
           [=](const Allocation& allocation, Worker& worker) -> const Rows& {
             if (input_ != Input::samples) {
               load_grid(samples, frame.slot, worker);
               return worker.chain->without_interference(worker.grid, allocation);
             }
             worker.chain->demodulator(allocation).run(samples, frame.slot, worker.grid);
             return worker.grid;
           });
    return true;
  }

  void load_grid(const Samples& stored, int slot, Worker& worker) const {
    const Layout& layout = *allocator_.frame();
    const int band = layout.subcarriers;
    worker.grid.resize(layout.places(), antennas_);
    worker.symbol.resize(size_t{1} * band * antennas_);
    for (int symbol = 0; symbol < layout.symbols; ++symbol) {
      to_float(slice(stored, symbol * band, band).data, format_, worker.symbol.size(),
               worker.symbol.data());
      const Complex back = input_ == Input::rotated_grids
                               ? std::conj(layout.symbol_phase[slot * layout.symbols + symbol])
                               : 1.0f;
      for (Complex& value : worker.symbol) {
        const float re = value.real(), im = value.imag();
        // One NaN would spoil the estimate of every user beside it.
        const bool sound = std::abs(re) + std::abs(im) < kLargestValue;
        value = {sound ? re * back.real() - im * back.imag() : 0,
                 sound ? re * back.imag() + im * back.real() : 0};
      }
      pack(worker.symbol.data(), antennas_, worker.grid.slice(symbol * band, band));
    }
  }

  bool submit_found(const Samples& input) {
    if (!held_) held_ = follower_->next(*this, input, pace_.leeway());
    if (!held_ || !ready(held_->frame.slot)) return false;
    const std::optional<Sighting> found = std::exchange(held_, std::nullopt);
    const Stretch stretch = found->within(input, nitems_read(0));
    FoundFrame frame = found->frame;
    frame.slot %= allocator_.frame()->period;
    submit({found->item, frame.number, frame.slot, found->frame.slot}, found->first_item(),
           frame.length,
           [stretch, frame](const Allocation& allocation, Worker& worker) -> const Rows& {
             worker.corrector.demodulate(stretch, frame, worker.chain->demodulator(allocation),
                                         worker.grid);
             return worker.grid;
           });
    return true;
  }

  bool ready(int64_t slot) {
    if (!allocator_.pending(slot)) return true;
    if (under_way_.empty()) std::this_thread::sleep_for(kGrantPoll);
    return false;
  }

  // The frame itself is `length` items from `first`.
  template <class Demodulate>
  void submit(const FramePosition& frame, uint64_t first, int length, Demodulate demodulate) {
    Grants grants = allocator_.take(frame.slot_count);
    ++taken_;
    if (allocator_.idle(grants)) return;
    const Pace::Deadlines due = pace_.deadlines(end_ - first - length);
    std::vector<HarqLink> links = harq_.admit(grants);
    Task task([this, frame, due, time = clock_.time_at(first), demodulate = std::move(demodulate),
               grants = std::move(grants), links = std::move(links)](Worker& worker) mutable {
      // If this throws, the broken promises release the threads that wait for them.
      std::vector<HarqLink> own = std::move(links);
      const Pace::Clock::time_point began = Pace::Clock::now();
      if (began > due.start) {
        for (HarqLink& link : own) link.skip();
        return Outcome{{}, 0, true, false};
      }
      const size_t granted = grants.size();
      Chain& chain = *(worker.chain = worker.slot.latest());
      const AllocationPtr allocation =
          chain.allocator().allocate(frame.slot_count, std::move(grants));
      const Rows& grid = demodulate(*allocation, worker);
      chain.receive(grid, *allocation, std::move(own), due.feedback);
      if (observer_) observer_(frame.number, chain, grid, *allocation);
      pace_.took(Pace::Clock::now() - began);
      return Outcome{received_pdus(*allocation, frame.number, chain.blocks(), time), granted, false,
                     chain.hurried(), feed_.take(chain, allocation)};
    });
    under_way_.push_back({frame, task.get_future()});
    if (workers_.size() == 1) return task(workers_[0]);
    {
      const std::lock_guard lock(mutex_);
      waiting_.push_back(std::move(task));
    }
    wake_.notify_one();
  }

  void serve(Worker& worker) {
    gr::thread::set_thread_name(gr::thread::get_current_thread_id(), "mamimo_worker");
#ifdef __linux__
    // The threads that take in, follow and record the samples cannot shed, so they go first. On
    // Linux this sets one thread alone.
    if (pace_.leeway().most_behind)
      setpriority(PRIO_PROCESS, 0, getpriority(PRIO_PROCESS, 0) + kWorkerNiceness);
#endif
    for (;;) {
      std::unique_lock lock(mutex_);
      wake_.wait(lock, [&] { return stopping_ || !waiting_.empty(); });
      if (stopping_) return;
      Task task = std::move(waiting_.front());
      waiting_.pop_front();
      lock.unlock();
      task(worker);
    }
  }

  void join() {
    {
      const std::lock_guard lock(mutex_);
      stopping_ = true;
    }
    wake_.notify_all();
    for (Worker& worker : workers_) {
      if (worker.thread.joinable()) worker.thread.join();
    }
  }

  Allocator& allocator_;
  HarqTable harq_;
  ProbeFeed feed_{*this};
  const int antennas_;
  const SampleFormat format_;
  const Input input_;
  const std::shared_ptr<Follower> follower_;  // may be null
  Pace pace_;
  StreamClock clock_;
  FrameObserver observer_;  // may be empty
  std::vector<Worker> workers_;
  std::deque<Job> under_way_;
  std::optional<Sighting> held_;  // a frame that the work is not ready for
  int64_t taken_ = 0;
  uint64_t end_ = 0;  // of the input at hand
  std::atomic<int64_t> skipped_{0}, hurried_{0};

  std::mutex mutex_;  // guards the two members after wake_
  std::condition_variable wake_;
  std::deque<Task> waiting_;
  bool stopping_ = false;
};

}  // namespace

reader_sptr make_fused_receiver(std::vector<ChainPtr> chains, int antennas, SampleFormat format,
                                std::shared_ptr<Follower> follower, Input input,
                                Timekeeping timekeeping) {
  return gnuradio::make_block_sptr<fused_receiver>(chains, antennas, format, follower, input,
                                                   timekeeping);
}

Shed shed_by(const frame_reader& fused) {
  const auto* const own = dynamic_cast<const fused_receiver*>(&fused);
  return own ? own->shed() : Shed{};
}

void replace_chains(frame_reader& fused, const std::vector<ChainPtr>& chains) {
  dynamic_cast<fused_receiver&>(fused).replace(chains);
}

void observe_frames(frame_reader& fused, FrameObserver observer) {
  dynamic_cast<fused_receiver&>(fused).observe(std::move(observer));
}

}  // namespace gr::mamimo
