// The threads read their frames in the input buffer itself. A frame is consumed only when its PDUs
// are out, so nothing is copied and nothing is left in flight at the end of a stream.
#include <condition_variable>
#include <deque>
#include <future>
#include <thread>

#include "blocks/frames.h"

namespace gr::mamimo {
namespace {

constexpr size_t kBufferBytes = 256 << 20;

class fused_receiver : public frame_reader {
 public:
  fused_receiver(std::vector<Pipeline> pipelines, int antennas, SampleFormat format)
      : frame_reader("mamimo_fused_receiver", {antennas * bytes_of(format)}, {},
                     pipelines.at(0).first->layout().lengths),
        layout_(pipelines[0].first->layout()),
        antennas_(antennas),
        format_(format) {
    for (Pipeline& pipeline : pipelines) workers_.push_back({std::move(pipeline), {}, {}});
    message_port_register_out(pdu_port());
    const size_t frame_bytes = size_t{1} * finder_.longest() * antennas * bytes_of(format);
    reserve_frames(std::clamp<size_t>(kBufferBytes / frame_bytes, 2, 2 * workers_.size() + 1));
  }
  ~fused_receiver() override { join(); }

  bool start() override {
    stopping_ = false;
    for (Worker& worker : workers_) {
      if (workers_.size() > 1) worker.thread = std::thread([this, &worker] { serve(worker); });
    }
    return frame_reader::start();
  }

  bool stop() override {
    join();
    // The frames that were under way are still in the buffer, should the flowgraph go on.
    if (!under_way_.empty()) finder_.resume(under_way_.front().frame);
    under_way_.clear();
    waiting_.clear();
    return frame_reader::stop();
  }

  void forecast(int, gr_vector_int& required) override {
    required[0] = under_way_.empty() ? finder_.length() : 1;
  }

 private:
  struct Worker {
    Pipeline pipeline;
    Rows grid;
    std::thread thread;
  };
  using Task = std::packaged_task<std::vector<Block>(Worker&)>;
  struct Job {
    FramePosition frame;
    std::future<std::vector<Block>> blocks;
  };

  int step(int, const gr_vector_int& available, const gr_vector_const_void_star& in,
           const gr_vector_void_star&) override {
    const uint64_t read = nitems_read(0);
    while (find_frame(available[0])) {
      const size_t offset = (finder_.next().start - read) * antennas_ * bytes_of(format_);
      submit(static_cast<const char*>(in[0]) + offset);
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
    consume(0, (under_way_.empty() ? finder_.next() : under_way_.front().frame).start - read);
    return 0;
  }

  void submit(const char* data) {
    const Samples samples{data, format_, antennas_, finder_.length()};
    Task task([samples, slot = finder_.next().slot](Worker& worker) {
      std::vector<Block> blocks;
      worker.pipeline.first->run(samples, slot, worker.grid);
      worker.pipeline.second->run(worker.grid, slot, blocks);
      return blocks;
    });
    under_way_.push_back({finder_.next(), task.get_future()});
    finder_.advance();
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
  std::vector<Worker> workers_;
  std::deque<Job> under_way_;

  std::mutex mutex_;  // guards the two members after wake_
  std::condition_variable wake_;
  std::deque<Task> waiting_;
  bool stopping_ = false;
};

}  // namespace

block_sptr make_fused_receiver(std::vector<Pipeline> pipelines, int antennas, SampleFormat format) {
  return gnuradio::make_block_sptr<fused_receiver>(std::move(pipelines), antennas, format);
}

}  // namespace gr::mamimo
