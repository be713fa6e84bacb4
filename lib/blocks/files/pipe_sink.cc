#include "blocks/files/pipe_sink.h"

#include <sys/stat.h>

#include <climits>

#include "blocks/descriptor.h"
#include "blocks/frames.h"
#include "kernels/waveform/samples.h"

namespace gr::mamimo {
namespace {

class pipe_sink : public block {
 public:
  pipe_sink(int descriptor, const std::string& name, int channels, SampleFormat format)
      : block("mamimo_pipe_sink", ports({channels * int{sizeof(Complex)}}), ports({})),
        pipe_(::dup(descriptor), name),
        channels_(channels),
        format_(format) {
    struct stat status;
    if (::fstat(descriptor, &status) == 0 && S_ISREG(status.st_mode)) most_ = SIZE_MAX;
  }

  void forecast(int, gr_vector_int& required) override { required[0] = 1; }

 private:
  int step(int, const gr_vector_int& available, const gr_vector_const_void_star& in,
           const gr_vector_void_star&) override {
    const size_t values = size_t{1} * available[0] * channels_;
    stored_.resize(values * bytes_of(format_));
    from_float(static_cast<const Complex*>(in[0]), 1, values, format_, stored_.data());
    for (size_t done = 0; done < stored_.size();) {
      pipe_.wait_for(POLLOUT);
      const ssize_t count =
          ::write(pipe_.number(), &stored_[done], std::min(most_, stored_.size() - done));
      if (count < 0 && errno == EPIPE) return WORK_DONE;
      if (count < 0 && errno != EINTR && errno != EAGAIN) throw pipe_.failure("writing");
      done += std::max<ssize_t>(count, 0);
    }
    consume_each(available[0]);
    return 0;
  }

  const Descriptor pipe_;
  const int channels_;
  const SampleFormat format_;
  size_t most_ = PIPE_BUF;  // that a pipe which is ready takes without blocking
  std::vector<char> stored_;
};

}  // namespace

block_sptr make_pipe_sink(int descriptor, const std::string& name, int channels,
                          SampleFormat format) {
  return gnuradio::make_block_sptr<pipe_sink>(descriptor, name, channels, format);
}

}  // namespace gr::mamimo
