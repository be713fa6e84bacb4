// The threads read their frames in the input buffer itself. A frame is consumed only when its PDUs
// are out, so nothing is copied and nothing is left in flight at the end of a stream.
#include <condition_variable>
#include <deque>
#include <future>
#include <thread>

#include "blocks/follower.h"
#include "blocks/frames.h"

namespace gr::mamimo {
namespace {

constexpr size_t kBufferBytes = 256 << 20;

class fused_receiver : public frame_reader {
 public:
  fused_receiver(std::vector<Pipeline> pipelines, int antennas, SampleFormat format,
                 std::shared_ptr<Follower> follower)
      : frame_reader("mamimo_fused_receiver", {antennas * bytes_of(format)}, {},
                     pipelines.at(0).first->layout().lengths),
        layout_(pipelines[0].first->layout()),
        antennas_(antennas),
        format_(format),
        follower_(follower) {
    for (Pipeline& pipeline : pipelines) workers_.push_back({std::move(pipeline), {}, {}, {}});
    message_port_register_out(pdu_port());
    const size_t frame_bytes = size_t{1} * finder_.longest() * antennas * bytes_of(format);
    const int usual = std::clamp<size_t>(kBufferBytes / frame_bytes, 2, 2 * workers_.size() + 1);
    // A follower keeps the frame before, and a search must leave the source room for a frame.
    const int search =
        follower ? (follower->kernel().most_needed() - 1) / finder_.longest() + 1 : 0;
    reserve_frames(follower ? std::max(usual, search) + 1 : usual);
  }
  ~fused_receiver() override { join(); }

  bool start() override {
    stopping_ = false;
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
    return frame_reader::stop();
  }

  void forecast(int, gr_vector_int& required) override {
    required[0] = !under_way_.empty() ? 1
                  : follower_         ? follower_->required(*this)
                                      : finder_.length();
  }

 private:
  struct Worker {
    Pipeline pipeline;
    Corrector corrector;
    Rows grid;
    std::thread thread;
  };
  using Task = std::packaged_task<std::vector<TransportBlock>(Worker&)>;
  struct Job {
    FramePosition frame;  // its start is the first item that the job reads
    std::future<std::vector<TransportBlock>> blocks;
  };

  int step(int, const gr_vector_int& available, const gr_vector_const_void_star& in,
           const gr_vector_void_star&) override {
    const uint64_t read = nitems_read(0);
    const Samples input{in[0], format_, antennas_, available[0]};
    while (follower_ ? submit_found(input) : submit_marked(input)) {
      if (workers_.size() == 1) break;
    }
    if (!under_way_.empty()) {
      Job& oldest = under_way_.front();
      // While a thread has nothing to do, come back soon to look for more input.
      const auto patience =
          std::chrono::microseconds(under_way_.size() < workers_.size() ? 100 : 50000);
      if (oldest.blocks.wait_for(patience) == std::future_status::ready) {
        publish(layout_, oldest.frame, oldest.blocks.get());
        under_way_.pop_front();
      }
    }
    const uint64_t next = follower_ ? follower_->keeps() : finder_.next().start;
    consume(0, (under_way_.empty() ? next : under_way_.front().frame.start) - read);
    return 0;
  }

  bool submit_marked(const Samples& input) {
    if (!find_frame(input.count)) return false;
    const FramePosition frame = finder_.next();
    const Samples samples = slice(input, frame.start - nitems_read(0), finder_.length());
    finder_.advance();
    submit(frame,
           [=](Worker& worker) { worker.pipeline.first->run(samples, frame.slot, worker.grid); });
    return true;
  }

  bool submit_found(const Samples& input) {
    const std::optional<Sighting> found = follower_->next(*this, input);
    if (!found) return false;
    const Stretch stretch = found->within(input, nitems_read(0));
    submit({found->item, found->frame.number, found->frame.slot},
           [stretch, frame = found->frame](Worker& worker) {
             worker.corrector.demodulate(stretch, frame, *worker.pipeline.first, worker.grid);
           });
    return true;
  }

  template <class Demodulate>
  void submit(const FramePosition& frame, Demodulate demodulate) {
    Task task([demodulate = std::move(demodulate), slot = frame.slot](Worker& worker) {
      std::vector<TransportBlock> blocks;
      demodulate(worker);
      worker.pipeline.second->run(worker.grid, slot, blocks);
      return blocks;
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

  const Layout& layout_;
  const int antennas_;
  const SampleFormat format_;
  const std::shared_ptr<Follower> follower_;  // may be null
  std::vector<Worker> workers_;
  std::deque<Job> under_way_;

  std::mutex mutex_;  // guards the two members after wake_
  std::condition_variable wake_;
  std::deque<Task> waiting_;
  bool stopping_ = false;
};

}  // namespace

block_sptr make_fused_receiver(std::vector<Pipeline> pipelines, int antennas, SampleFormat format,
                               std::shared_ptr<Follower> follower) {
  return gnuradio::make_block_sptr<fused_receiver>(std::move(pipelines), antennas, format,
                                                   follower);
}

}  // namespace gr::mamimo
