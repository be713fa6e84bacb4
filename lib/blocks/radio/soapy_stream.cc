// Binds SoapySDR's C interface at run time, so that only those who use it need the library.
#include <dlfcn.h>

#include <cmath>
#include <numeric>
#include <utility>

#include "blocks/radio/radio_stream.h"

namespace gr::mamimo {
namespace {

// From SoapySDR/Constants.h and Errors.h.
constexpr int kSend = 0, kReceive = 1, kEndBurst = 1 << 1, kHasTime = 1 << 2, kEndAbrupt = 1 << 3;
constexpr int kTimeout = -1, kOverflow = -4, kNotSupported = -5, kLate = -6, kUnderflow = -7;
constexpr long kPatience = 100000;  // microseconds
constexpr long long kBillion = 1000000000;
constexpr long long kNotice = 100000000;  // nanoseconds to a timed start, as gr-uhd gives

// SoapySDRKwargs, with one pair.
struct Keyword {
  size_t size;
  const char* const* key;
  const char* const* value;
};

class Device : public SoapyDevice, public std::enable_shared_from_this<Device> {
 public:
  Device(const std::string& library, const std::string& arguments)
      : library_(::dlopen(library.c_str(), RTLD_NOW)) {
    if (!library_) throw std::runtime_error(::dlerror());
    if (std::string(find<const char*>("SoapySDR_getABIVersion")()).rfind("0.7", 0) == 0) {
      throw std::runtime_error("SoapySDR 0.7 is too old, and 0.8 is needed");
    }
    // SoapySDR hands out the device that is open already.
    handle_ = find<void*, const char*>("SoapySDRDevice_makeStrArgs")(arguments.c_str());
    if (!handle_) throw std::runtime_error(last_error());
  }
  ~Device() override {
    if (prepared_) call<int>("closeStream", prepared_);
    call<int>("unmake");
  }

  template <class Result, class... Arguments>
  Result call(const std::string& name, Arguments... arguments) const {
    return find<Result, void*, Arguments...>("SoapySDRDevice_" + name)(handle_, arguments...);
  }

  // What the driver threw in this thread's last call, if anything.
  std::string last_error() const { return find<const char*>("SoapySDRDevice_lastError")(); }
  std::string words_for(int code) const {
    if (!last_error().empty()) throw std::runtime_error(last_error());
    return find<const char*, int>("SoapySDR_errToStr")(code);
  }

  std::string driver() override { return taken(call<char*>("getDriverKey")); }
  std::string read_sensor(const std::string& name) override {
    return taken(call<char*>("readSensor", name.c_str()));
  }

  void set_rate(bool sends, size_t channel, double rate) override {
    check(call<int>("setSampleRate", sends ? kSend : kReceive, channel, rate));
  }

  void tune(bool sends, size_t channel, double frequency, double offset) override {
    const std::string hertz = std::to_string(std::llround(offset));
    const char *const key = "OFFSET", *const value = hertz.c_str();
    const Keyword argument{1, &key, &value};
    check(call<int>("setFrequency", sends ? kSend : kReceive, channel, frequency, &argument));
  }

  void prepare(int channels, bool sends, SampleFormat format) override {
    prepared_ = set_up(channels, sends, format);
  }

  // The caller closes the stream.
  void* set_up(size_t count, bool sends, SampleFormat format) {
    if (prepared_) return std::exchange(prepared_, nullptr);
    const char* const name = format == SampleFormat::cf32   ? "CF32"
                             : format == SampleFormat::ci16 ? "CS16"
                                                            : "CS8";
    std::vector<size_t> channels(count);
    std::iota(channels.begin(), channels.end(), 0);
    void* const stream = call<void*>("setupStream", sends ? kSend : kReceive, name, channels.data(),
                                     count, (void*)nullptr);
    if (!stream) throw std::runtime_error(last_error());
    return stream;
  }

  std::shared_ptr<RadioStream> stream(int channels, bool sends, SampleFormat format) override;

 private:
  std::string taken(char* value) const {
    if (!value) throw std::runtime_error(last_error());
    const std::string text = value;
    std::free(value);
    return text;
  }

  void check(int code) const {
    if (code != 0) throw std::runtime_error(words_for(code));
  }

  template <class Result, class... Arguments>
  auto find(const std::string& name) const -> Result (*)(Arguments...) {
    void* const function = ::dlsym(library_, name.c_str());
    if (!function) throw std::runtime_error("this SoapySDR lacks " + name);
    return reinterpret_cast<Result (*)(Arguments...)>(function);
  }

  void* const library_;
  void* handle_ = nullptr;
  void* prepared_ = nullptr;
};

class Stream : public RadioStream {
 public:
  Stream(std::shared_ptr<Device> device, int channels, bool sends, SampleFormat format)
      : device_(device), channels_(channels), sends_(sends), format_(format) {}

  void open() override {
    stream_ = device_->set_up(channels_, sends_, format_);
    const size_t most = device_->call<size_t>("getStreamMTU", stream_);
    most_ = most ? most : 1024;
    last_time_.reset();
    probing_ = channels_ > 1;
    int code = device_->call<int>("activateStream", stream_, 0, 0LL, size_t{0});
    // UHD starts several channels only at a time, and some other drivers take none.
    if (code != 0 && code != kNotSupported && !sends_ && channels_ > 1 &&
        device_->call<bool>("hasHardwareTime", "")) {
      const long long start = device_->call<long long>("getHardwareTime", "") + kNotice;
      code = device_->call<int>("activateStream", stream_, kHasTime, start, size_t{0});
    }
    // A driver whose streams are always active leaves this call out.
    if (code != 0 && code != kNotSupported) throw std::runtime_error(device_->words_for(code));
  }

  void close() override {
    void* const stream = std::exchange(stream_, nullptr);
    if (!stream) return;
    if (std::exchange(in_burst_, false)) {
      const Complex silence;
      const std::vector<const void*> buffers(channels_, &silence);
      int flags = kEndBurst;
      device_->call<int>("writeStream", stream, buffers.data(), size_t{1}, &flags, 0LL, kPatience);
    }
    device_->call<int>("deactivateStream", stream, 0, 0LL);
    device_->call<int>("closeStream", stream);
  }

  Transfer read(void* const* buffers, int count) override {
    int flags = 0;
    long long time = 0;
    const size_t wanted = probing_ ? 1 : std::min<size_t>(count, most_);
    Transfer done = outcome(
        device_->call<int>("readStream", stream_, buffers, wanted, &flags, &time, kPatience));
    // With two channels, SoapyBladeRF gives every read the same time, so a time counts only if it
    // has moved on. One sample is spent on the first.
    const bool timed = done.count && flags & kHasTime && time >= 0;
    const bool moved = timed && std::exchange(last_time_, time) != time;
    if (done.count && std::exchange(probing_, false)) return read(buffers, count);
    if (moved) {
      done.time = RadioTime{time / kBillion, time % kBillion * 1e-9};
    }
    // This flag says that the samples after these are lost.
    done.fell_behind |= std::exchange(cut_, done.count && flags & kEndAbrupt);
    return done;
  }

  Transfer write(const void* const* buffers, int count, std::optional<RadioTime> time) override {
    int flags = time ? kHasTime : 0;
    const long long at = time ? time->seconds * kBillion + std::llround(time->fraction * 1e9) : 0;
    Transfer done = outcome(device_->call<int>(
        "writeStream", stream_, buffers, std::min<size_t>(count, most_), &flags, at, kPatience));
    in_burst_ = in_burst_ || done.count;
    if (!has_status_) return done;
    size_t channels = 0;
    long long when = 0;
    const int code = device_->call<int>("readStreamStatus", stream_, &channels, &flags, &when, 0L);
    if (code == kNotSupported) return has_status_ = false, done;
    const Transfer status = outcome(code);
    done.fell_behind |= status.fell_behind;
    if (done.trouble.empty()) done.trouble = status.trouble;
    return done;
  }

 private:
  Transfer outcome(int code) const {
    Transfer done;
    done.count = std::max(code, 0);
    done.fell_behind = code == kOverflow || code == kUnderflow || (sends_ && code == kLate);
    if (code < 0 && code != kTimeout && !done.fell_behind) done.trouble = device_->words_for(code);
    return done;
  }

  const std::shared_ptr<Device> device_;
  const size_t channels_;
  const bool sends_;
  const SampleFormat format_;
  void* stream_ = nullptr;
  size_t most_ = 0;
  std::optional<long long> last_time_;
  bool probing_ = false;
  bool in_burst_ = false, has_status_ = true, cut_ = false;
};

std::shared_ptr<RadioStream> Device::stream(int channels, bool sends, SampleFormat format) {
  return std::make_shared<Stream>(shared_from_this(), channels, sends, format);
}

}  // namespace

std::shared_ptr<SoapyDevice> open_soapy_device(const std::string& library,
                                               const std::string& arguments) {
  return std::make_shared<Device>(library, arguments);
}

}  // namespace gr::mamimo
