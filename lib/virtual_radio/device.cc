// The SoapySDR driver `mamimo`: a radio that keeps real time and fails on request.
// docs/virtual-radio.md lists its arguments.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Errors.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <chrono>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <mutex>
#include <optional>
#include <set>
#include <thread>
#include <utility>

#include "air.h"
#include "profiles.h"

namespace gr::mamimo::virtual_radio {
namespace {

using Names = std::vector<std::string>;
using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;

constexpr int64_t kSecond = 1000000000;
// SoapyBladeRF adds the time at which the rate was set to a stamp that stays 0.
constexpr int64_t kFrozenTime = 1250000;
constexpr size_t kPacket = 4096;   // samples
constexpr int kMostDivider = 512;  // of a master clock
constexpr double kMostGain = 60, kMostFrequency = 6e9;
const std::set<std::string> kFaults = {
    "none",     "open",   "hang-open", "setup",     "start",  "hang-start", "hang-stop",
    "lapse",    "skip",   "glitch",    "error",     "unplug", "silence",    "hang",
    "unlocked", "no-pps", "gain",      "frequency", "rate",   "bandwidth"};

void sleep_for(int64_t nanoseconds) {
  std::this_thread::sleep_for(std::chrono::nanoseconds(nanoseconds));
}

[[noreturn]] void hang() {
  for (;;) sleep_for(3600 * kSecond);
}

RangeList ranges_of(const std::vector<double>& listed, const Range& otherwise) {
  RangeList ranges;
  for (const double value : listed) ranges.emplace_back(value, value);
  return ranges.empty() ? RangeList{otherwise} : ranges;
}

double within(const Range& range, double value) {
  return std::clamp(value, range.minimum(), range.maximum());
}

class Radio : public SoapySDR::Device {
 public:
  explicit Radio(const Kwargs& arguments)
      : arguments_(arguments), fault_(text("fault", "none")), folder_(text("air", "")) {
    if (!kFaults.count(fault_)) throw std::invalid_argument("there is no fault " + fault_);
    if (fault_ == "open") throw std::runtime_error("the device is busy");
    if (fault_ == "hang-open") hang();
    if (!folder_.empty()) std::filesystem::create_directories(folder_);
    // As after power-up, the clock starts at no whole second, unless it has been set before.
    clock_ = number("time_set", 0) ? 0 : kSecond / 3 - nanoseconds_now();
    for (auto& side : channels_) side.resize(number("channels", profile_.channels, 1, 256));
  }

  std::string getDriverKey() const override { return profile_.driver; }
  std::string getHardwareKey() const override { return "virtual"; }
  size_t getNumChannels(int direction) const override { return channels_[direction].size(); }

  Names listAntennas(int, size_t) const override { return {"TX/RX", "RX2"}; }
  void setAntenna(int d, size_t c, const std::string& name) override { at(d, c).port = name; }
  std::string getAntenna(int d, size_t c) const override { return at(d, c).port; }

  using Device::getFrequency, Device::getFrequencyRange, Device::setFrequency;
  using Device::getGain, Device::getGainRange, Device::setGain;
  Names listGains(int, size_t) const override { return {"PGA"}; }
  Range getGainRange(int, size_t, const std::string&) const override { return {0, kMostGain}; }
  void setGain(int d, size_t c, const std::string&, double gain) override {
    at(d, c).gain = std::clamp(gain, 0.0, fault_ == "gain" ? 10 : kMostGain);
  }
  double getGain(int d, size_t c, const std::string&) const override { return at(d, c).gain; }

  Names listFrequencies(int, size_t) const override {
    return profile_.offset == Offset::no_mixer ? Names{"RF"} : Names{"RF", "BB"};
  }
  SoapySDR::ArgInfoList getFrequencyArgsInfo(int d, size_t c) const override {
    if (profile_.offset == Offset::unlisted) return {};
    return Device::getFrequencyArgsInfo(d, c);
  }
  void setFrequency(int d, size_t c, double value, const Kwargs& arguments) override {
    Device::setFrequency(d, c, value, profile_.offset == Offset::dropped ? Kwargs{} : arguments);
  }
  double getFrequency(int d, size_t c) const override {
    return profile_.offset == Offset::dropped ? at(d, c).oscillator : Device::getFrequency(d, c);
  }
  RangeList getFrequencyRange(int, size_t, const std::string& name) const override {
    return {name == "RF" ? Range(1e6, kMostFrequency) : Range(-100e6, 100e6)};
  }
  void setFrequency(int d, size_t c, const std::string& name, double value,
                    const Kwargs&) override {
    if (name == "RF") at(d, c).oscillator = std::clamp(value, 1e6, kMostFrequency);
    if (name == "BB") at(d, c).shift = std::clamp(value, -100e6, 100e6);
    if (fault_ == "frequency") at(d, c).oscillator = 100e6, at(d, c).shift = 0;
  }
  double getFrequency(int d, size_t c, const std::string& name) const override {
    return name == "RF" ? at(d, c).oscillator : at(d, c).shift;
  }

  RangeList getSampleRateRange(int, size_t) const override {
    std::vector<double> listed = profile_.listed_rates;
    for (int n = kMostDivider; n && profile_.master_clock != MasterClock::none; --n) {
      listed.push_back(getMasterClockRate() / n);
    }
    return ranges_of(listed, profile_.rates);
  }
  void setSampleRate(int d, size_t, double rate) override {
    asked_rate_ = rate;
    rates_[d] = within(profile_.rates, fault_ == "rate" ? 1.0016 * rate : rate);
    if (profile_.master_clock == MasterClock::none) return;
    choose_master_clock(std::round(rates_[d]), 1);
    rates_[d] =
        master_clock_ / std::clamp<int>(std::lround(master_clock_ / rates_[d]), 1, kMostDivider);
  }
  // The air keeps the nominal rate, which is within some parts in 10^9.
  double getSampleRate(int d, size_t) const override {
    return profile_.echoes_rate ? asked_rate_ : rates_[d] * (getMasterClockRate() / master_clock_);
  }
  double getMasterClockRate() const override {
    return is_synthesized() ? synthesized(master_clock_) : master_clock_;
  }
  RangeList getBandwidthRange(int, size_t) const override {
    return ranges_of(profile_.listed_filters, profile_.filters);
  }
  void setBandwidth(int d, size_t c, double width) override {
    at(d, c).bandwidth = fault_ == "bandwidth" ? width / 4 : within(profile_.filters, width);
  }
  double getBandwidth(int d, size_t c) const override { return at(d, c).bandwidth; }

  Names listClockSources() const override { return profile_.clocks; }
  void setClockSource(const std::string& name) override { clock_source_ = name; }
  std::string getClockSource() const override { return clock_source_; }
  Names listTimeSources() const override { return profile_.pps ? profile_.clocks : Names{}; }
  void setTimeSource(const std::string& name) override { time_source_ = name; }
  std::string getTimeSource() const override { return time_source_; }

  Names listSensors() const override { return profile_.sensors; }
  SoapySDR::ArgInfo getSensorInfo(const std::string& key) const override {
    SoapySDR::ArgInfo info;
    info.key = info.name = key;
    info.type = key == "gps_time" ? SoapySDR::ArgInfo::INT : SoapySDR::ArgInfo::BOOL;
    return info;
  }
  std::string readSensor(const std::string& key) const override {
    if (key == "gps_time") return std::to_string(nanoseconds_now() / kSecond);
    return fault_ == "unlocked" && (after_ == 0 || struck_) ? "false" : "true";
  }

  // The PPS edges are the whole seconds of the host's clock.
  bool hasHardwareTime(const std::string& what) const override {
    return stamps_ && (what.empty() || profile_.pps);
  }
  long long getHardwareTime(const std::string& what) const override {
    const int64_t now = nanoseconds_now();
    if (what != "PPS") return at_tick(now + clock());
    return fault_ == "no-pps" ? 0 : at_tick(now / kSecond * kSecond + clock());
  }
  void setHardwareTime(long long time, const std::string& what) override {
    const int64_t now = nanoseconds_now(), edge = (now / kSecond + 1) * kSecond, before = clock();
    const std::lock_guard lock(mutex_);
    if (what.empty()) clock_ = time - now, pending_.reset();
    if (what == "PPS" && fault_ != "no-pps") clock_ = before, pending_ = {edge, time - edge};
  }

  Names getStreamFormats(int direction, size_t) const override {
    return direction == SOAPY_SDR_RX ? Names{SOAPY_SDR_CF32, SOAPY_SDR_CS16}
                                     : Names{SOAPY_SDR_CF32};
  }
  size_t getStreamMTU(SoapySDR::Stream*) const override { return kPacket; }

  SoapySDR::Stream* setupStream(int direction, const std::string& format,
                                const std::vector<size_t>& channels, const Kwargs&) override {
    const Names formats = getStreamFormats(direction, 0);
    if (fault_ == "setup") throw std::runtime_error("no memory for the transfer buffers");
    if (!std::count(formats.begin(), formats.end(), format)) {
      throw std::runtime_error("the format " + format + " is not supported");
    }
    auto stream = std::make_unique<Stream>();
    stream->direction = direction, stream->integers = format == SOAPY_SDR_CS16;
    stream->channels = std::max<size_t>(1, channels.size());
    stream->rate = rates_[direction];
    choose_master_clock(stream->rate, stream->channels);
    if (direction == SOAPY_SDR_TX) {
      for (size_t c = 0; c < stream->channels && !folder_.empty(); ++c) {
        const int place = number("position", 0) + c;
        const int64_t size = (3 * buffer_ + 1) * stream->rate + 2 * kPacket;
        const std::string path = folder_ + "/" + std::to_string(place) + ".ring";
        stream->rings.push_back(std::make_unique<Ring>(path, stream->rate, size));
      }
    } else if (arguments_.count("play")) {
      load(*stream);
    } else {
      stream->array.emplace(folder_, stream->channels, number("taps", 3, 1, 64),
                            std::pow(10, number("noise", -50) / 10), number("seed", 0, 0, 4e9));
    }
    return reinterpret_cast<SoapySDR::Stream*>(stream.release());
  }

  void closeStream(SoapySDR::Stream* handle) override { delete &of(handle); }

  int activateStream(SoapySDR::Stream* handle, int flags, long long time, size_t) override {
    if (fault_ == "start") return SOAPY_SDR_STREAM_ERROR;
    if (fault_ == "hang-start") hang();
    Stream& stream = of(handle);
    if (profile_.needs_start_time && stream.direction == SOAPY_SDR_RX && stream.channels > 1 &&
        !(flags & SOAPY_SDR_HAS_TIME)) {
      throw std::runtime_error("several channels cannot start in step without a time");
    }
    stream.next =
        index_at(flags & SOAPY_SDR_HAS_TIME ? time - clock() : nanoseconds_now(), stream.rate);
    stream.first = stream.next, stream.active = true, stream.in_burst = false;
    return 0;
  }

  int deactivateStream(SoapySDR::Stream* handle, int, long long) override {
    Stream& stream = of(handle);
    for (const auto& ring : stream.rings) ring->cut(stream.now());
    if (!std::exchange(stream.active, false)) return 0;
    if (fault_ == "hang-stop") hang();
    return 0;
  }

  int readStream(SoapySDR::Stream* handle, void* const* buffers, size_t most, int& flags,
                 long long& time, long patience) override {
    Stream& stream = of(handle);
    flags = 0;
    if (!stream.active) return sleep_for(1000 * patience), SOAPY_SDR_TIMEOUT;
    if (const int code = failure(stream, patience)) return code;
    if (strikes(stream, "skip")) stream.next += lasts_ * stream.rate;
    const bool frozen = profile_.frozen_stamps && stream.channels > 1;
    if (overflows(stream) && profile_.reports_overflows && !frozen) return SOAPY_SDR_OVERFLOW;
    const int count = std::min(most, kPacket);
    if (paced_ && !wait(stream, stream.next + count, patience)) return SOAPY_SDR_TIMEOUT;
    stream.array ? convert(stream, buffers, count) : play(stream, buffers, count);
    if (stamps_) {
      flags = SOAPY_SDR_HAS_TIME;
      time = frozen ? kFrozenTime : nanoseconds_at(stream.next, stream.rate) + clock();
    }
    stream.next += count;
    if (from_signal_ && stream.array && !stream.array->has_heard()) stream.first = stream.next;
    return count;
  }

  int writeStream(SoapySDR::Stream* handle, const void* const* buffers, size_t most, int& flags,
                  long long time, long patience) override {
    Stream& stream = of(handle);
    if (!stream.active) return SOAPY_SDR_STREAM_ERROR;
    const bool timed = stamps_ && flags & SOAPY_SDR_HAS_TIME;
    const int64_t count = std::min(most, kPacket), lost = lasts_ * stream.rate;
    if (timed) stream.next = index_at(time - clock(), stream.rate);
    // Without a time, samples leave as soon as the radio has some in hand.
    if (!timed && (!stream.in_burst || stream.next < stream.now())) {
      if (stream.in_burst) stream.status = SOAPY_SDR_UNDERFLOW;
      stream.next = stream.now() + int64_t(std::min(buffer_ / 2, 0.05) * stream.rate);
    }
    if (!std::exchange(stream.in_burst, true)) stream.first = stream.next;
    if (const int code = failure(stream, patience)) return code;
    if (strikes(stream, "lapse")) {
      stream.status = SOAPY_SDR_UNDERFLOW;
      (timed ? stream.mute_until : stream.next) = stream.next + lost;
    }
    if (!wait(stream, stream.next + count - int64_t(buffer_ * stream.rate), patience)) {
      return SOAPY_SDR_TIMEOUT;
    }
    const int64_t late = std::max(stream.now(), stream.mute_until) - stream.next;
    const int64_t skipped = std::clamp<int64_t>(late, 0, count);
    for (size_t c = 0; c < stream.rings.size() && skipped < count; ++c) {
      const Channel& channel = at(SOAPY_SDR_TX, c);
      stream.rings[c]->write(stream.next + skipped,
                             static_cast<const Complex*>(buffers[c]) + skipped, count - skipped,
                             std::pow(10, channel.gain / 20), frequency_of(channel));
    }
    if (stream.next < stream.now())
      stream.status = timed ? SOAPY_SDR_TIME_ERROR : SOAPY_SDR_UNDERFLOW;
    stream.next += count;
    if (flags & SOAPY_SDR_END_BURST && size_t(count) == most) stream.in_burst = false;
    return count;
  }

  int readStreamStatus(SoapySDR::Stream* handle, size_t& channels, int& flags, long long&,
                       long patience) override {
    channels = 1, flags = 0;
    if (const int status = of(handle).status.exchange(0)) return status;
    return sleep_for(1000 * std::min(patience, 10000L)), SOAPY_SDR_TIMEOUT;
  }

 private:
  struct Channel {
    double gain = 0, oscillator = 1e9, shift = 0, bandwidth = 1e3;
    std::string port = "TX/RX";
  };
  struct Stream {
    int direction;
    size_t channels;
    double rate;
    bool integers, active = false, in_burst = false;
    int64_t first = 0, next = 0, mute_until = 0;
    std::atomic<int> status = 0;
    std::vector<std::unique_ptr<Ring>> rings;
    std::optional<Array> array;
    std::vector<std::vector<uint32_t>> recording;  // [antenna][sample], as ci16

    int64_t now() const { return index_at(nanoseconds_now(), rate); }
  };

  static Stream& of(SoapySDR::Stream* handle) { return *reinterpret_cast<Stream*>(handle); }
  Channel& at(int direction, size_t channel) { return channels_[direction].at(channel); }
  const Channel& at(int direction, size_t channel) const {
    return channels_[direction].at(channel);
  }

  std::string text(const std::string& key, const std::string& otherwise) const {
    return arguments_.count(key) ? arguments_.at(key) : otherwise;
  }
  double number(const std::string& key, double otherwise, double least = -1e6,
                double most = 1e6) const {
    if (!arguments_.count(key)) return otherwise;
    char* end;
    const double value = std::strtod(arguments_.at(key).c_str(), &end);
    if (*end || !(value >= least && value <= most)) {
      throw std::invalid_argument(key + " cannot be " + arguments_.at(key));
    }
    return value;
  }

  // The radio's time less the host's.
  int64_t clock() const {
    const std::lock_guard lock(mutex_);
    return pending_ && nanoseconds_now() >= pending_->first ? pending_->second : clock_;
  }

  bool is_synthesized() const { return profile_.master_clock == MasterClock::automatic; }

  // A radio counts ticks, so its time is a whole number of them.
  int64_t at_tick(int64_t time) const {
    if (!is_synthesized()) return time;
    const long double per_nanosecond = getMasterClockRate() / 1e9L;
    return std::llround(std::round(time * per_nanosecond) / per_nanosecond);
  }

  // The count of ticks goes on, so the time that it stands for changes with their rate.
  void choose_master_clock(double rate, size_t channels) {
    if (!is_synthesized() || arguments_.count("master_clock_rate")) return;
    const double before = std::exchange(master_clock_, automatic_clock(rate, channels));
    if (before == master_clock_) return;
    const int64_t now = nanoseconds_now(), time = now + clock();
    const std::lock_guard lock(mutex_);
    clock_ = int64_t(time * (before / master_clock_)) - now;
    pending_.reset();
  }

  double frequency_of(const Channel& channel) const {
    return (channel.oscillator + channel.shift) * (1 + (clock_source_ == "internal" ? error_ : 0));
  }

  // Until that sample's time, unless that is beyond the patience, in microseconds.
  static bool wait(const Stream& stream, int64_t index, long patience) {
    const int64_t left = nanoseconds_at(index, stream.rate) - nanoseconds_now();
    // Waking for each packet of a fast stream would cost more than its samples do.
    if (left > 0) sleep_for(std::min<int64_t>(std::max<int64_t>(left, 500000), 1000 * patience));
    return left <= 1000 * patience;
  }

  bool is_due(const Stream& stream) const {
    return stream.next - stream.first >= after_ * stream.rate;
  }
  // For a fault that happens once.
  bool strikes(const Stream& stream, const char* fault) {
    return fault_ == fault && is_due(stream) && !struck_.exchange(true);
  }

  // Passes over the samples that are lost, if any are.
  bool overflows(Stream& stream) {
    const int64_t before = stream.next;
    if (strikes(stream, "lapse")) {
      stream.next += lasts_ * stream.rate;
    } else if (paced_ && stream.now() - stream.next > buffer_ * stream.rate) {
      stream.next = stream.now();
    }
    return stream.next != before;
  }

  // The faults that reading and writing share.
  int failure(const Stream& stream, long patience) {
    strikes(stream, "unlocked");
    if (strikes(stream, "glitch")) return SOAPY_SDR_CORRUPTION;
    if (!is_due(stream)) return 0;
    if (fault_ == "hang") hang();
    if (fault_ == "unplug") throw std::runtime_error("the device is gone");
    if (fault_ == "silence") return sleep_for(1000 * patience), SOAPY_SDR_TIMEOUT;
    return fault_ == "error" ? SOAPY_SDR_STREAM_ERROR : 0;
  }

  // The amplifier and the converter.
  void convert(Stream& stream, void* const* buffers, int count) const {
    const double frequency = frequency_of(at(SOAPY_SDR_RX, 0));
    const Complex* heard = stream.array->hear(stream.next, count, stream.rate, frequency);
    for (size_t m = 0; m < stream.channels; ++m, heard += count) {
      const float gain = std::pow(10, at(SOAPY_SDR_RX, m).gain / 20);
      const float* const parts = reinterpret_cast<const float*>(heard);
      const float scale = full_scale_, top = 1 - 1 / scale;
      if (stream.integers) {
        int16_t* const out = static_cast<int16_t*>(buffers[m]);
        for (int i = 0; i < 2 * count; ++i) {
          // Above zero, a cast rounds down.
          const float raised = gain * scale * parts[i] + (scale + 0.5f);
          out[i] = std::clamp(int(raised), 0, 2 * int(scale) - 1) - int(scale);
        }
      } else {
        float* const out = static_cast<float*>(buffers[m]);
        for (int i = 0; i < 2 * count; ++i) out[i] = std::clamp(gain * parts[i], -1.f, top);
      }
    }
  }

  void load(Stream& stream) const {
    std::ifstream file(text("play", ""), std::ios::binary);
    std::vector<uint32_t> vector(stream.channels);
    stream.recording.resize(stream.channels);
    while (file.read(reinterpret_cast<char*>(vector.data()), 4 * vector.size())) {
      for (size_t m = 0; m < vector.size(); ++m) stream.recording[m].push_back(vector[m]);
    }
    if (!stream.integers || stream.recording[0].size() < kPacket) {
      throw std::runtime_error("play needs a file of 4096 ci16 vectors or more, and that format");
    }
  }

  // Copies once, as a driver does from its packets.
  static void play(const Stream& stream, void* const* buffers, size_t count) {
    const size_t size = stream.recording[0].size(), at = (stream.next - stream.first) % size;
    const size_t before_wrap = std::min(count, size - at);
    for (size_t m = 0; m < stream.channels; ++m) {
      const uint32_t* const own = stream.recording[m].data();
      uint32_t* const rest = std::copy_n(own + at, before_wrap, static_cast<uint32_t*>(buffers[m]));
      std::copy_n(own, count - before_wrap, rest);
    }
  }

  const Kwargs arguments_;
  const std::string fault_, folder_;
  const Profile profile_ = profile_named(text("profile", "ideal"));
  const double after_ = number("after", 0, 0), lasts_ = number("lasts", 0.01, 0);
  const double buffer_ = number("buffer", 0.5, 0.005, 2), error_ = 1e-6 * number("ppm", 0);
  const float full_scale_ = std::exp2(int(number("bits", profile_.bits, 4, 16)) - 1);
  const bool stamps_ = number("stamps", profile_.stamps), paced_ = number("paced", 1);
  const bool from_signal_ = number("from_signal", 0);
  std::vector<Channel> channels_[2];
  double rates_[2] = {1e6, 1e6}, asked_rate_ = 1e6;
  double master_clock_ = number("master_clock_rate", is_synthesized() ? 16e6 : 200e6, 1e5, 1e9);
  std::string clock_source_ = "internal", time_source_ = "internal";
  std::atomic<bool> struck_ = false;

  mutable std::mutex mutex_;  // guards the clock
  int64_t clock_;
  std::optional<std::pair<int64_t, int64_t>> pending_;  // from this host time on, that clock
};

// It answers only to its name, so it never stands in for a radio that was not found.
SoapySDR::KwargsList find(const Kwargs& arguments) {
  const auto driver = arguments.find("driver");
  if (driver == arguments.end() || driver->second != "mamimo") return {};
  return {arguments};
}

SoapySDR::Device* make(const Kwargs& arguments) {
  return new Radio(arguments);
}

const SoapySDR::Registry registry("mamimo", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace
}  // namespace gr::mamimo::virtual_radio
