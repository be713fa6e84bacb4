#include "air.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cstring>
#include <filesystem>

namespace gr::mamimo::virtual_radio {
namespace {

constexpr int kNoiseSamples = 1 << 18;

Complex gaussian(std::mt19937& random, float power) {
  const auto uniform = [&] { return (random() + 0.5) / 4294967296.0; };
  const double magnitude = std::sqrt(-power * std::log(uniform()));
  return Complex(std::polar(magnitude, 2 * M_PI * uniform()));
}

}  // namespace

int64_t nanoseconds_now() {
  return std::chrono::nanoseconds(std::chrono::system_clock::now().time_since_epoch()).count();
}

// In integers, with the rate in millihertz: a double is too coarse for Unix time.
int64_t index_at(int64_t nanoseconds, double rate) {
  return (__int128{nanoseconds} * std::llround(rate * 1e3) + 500000000000) / 1000000000000;
}

int64_t nanoseconds_at(int64_t index, double rate) {
  const int64_t millihertz = std::llround(rate * 1e3);
  return (__int128{index} * 1000000000000 + millihertz / 2) / millihertz;
}

Ring::Ring(const std::string& path, double rate, int64_t size) {
  const std::string draft = path + ".new";
  const int descriptor = ::open(draft.c_str(), O_RDWR | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);
  if (descriptor >= 0) errno = ::posix_fallocate(descriptor, 0, sizeof(Header) + size * 8);
  map(descriptor, path);
  header_->rate = rate, header_->size = size;
  std::filesystem::rename(draft, path);
}

Ring::Ring(const std::string& path) {
  map(::open(path.c_str(), O_RDWR | O_CLOEXEC), path);
  if (header_->size < 1 || bytes_ != sizeof(Header) + header_->size * sizeof(Complex)) {
    ::munmap(header_, bytes_);
    throw std::runtime_error(path + " is not from a virtual radio");
  }
}

void Ring::map(int descriptor, const std::string& path) {
  struct stat status;
  void* memory = MAP_FAILED;
  if (descriptor >= 0 && ::fstat(descriptor, &status) == 0 &&
      status.st_size > off_t{sizeof(Header)}) {
    bytes_ = status.st_size;
    memory = ::mmap(nullptr, bytes_, PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, 0);
  }
  const std::string cause = std::strerror(errno);
  ::close(descriptor);
  if (memory == MAP_FAILED) throw std::runtime_error(path + ": " + cause);
  header_ = static_cast<Header*>(memory), samples_ = reinterpret_cast<Complex*>(header_ + 1);
}

Ring::~Ring() {
  ::munmap(header_, bytes_);
}

void Ring::write(int64_t first, const Complex* samples, int64_t count, float gain,
                 double frequency) {
  const int64_t size = header_->size;
  header_->frequency = frequency;
  if (first - header_->end >= size) header_->begin = first;
  for (int64_t i = std::max<int64_t>(header_->begin, header_->end); i < first; ++i) {
    samples_[i % size] = 0;
  }
  for (int64_t i = 0, at = first % size; i < count; ++i, at = at + 1 == size ? 0 : at + 1) {
    // A converter cuts each part at full scale.
    samples_[at] = gain * Complex(std::clamp(samples[i].real(), -1.f, 1.f),
                                  std::clamp(samples[i].imag(), -1.f, 1.f));
  }
  header_->end = first + count;
}

void Ring::cut(int64_t index) {
  header_->end = std::min<int64_t>(header_->end, index);
}

bool Ring::read(int64_t first, int64_t count, Complex* samples) const {
  const int64_t size = header_->size, written = header_->end;
  const int64_t begin = std::max({first, header_->begin.load(), written - size});
  const int64_t end = std::min(first + count, written);
  if (begin >= end) return false;
  std::fill_n(samples, count, 0);
  const int64_t before_wrap = std::min(end - begin, size - begin % size);
  Complex* const rest =
      std::copy_n(samples_ + begin % size, before_wrap, samples + (begin - first));
  std::copy_n(samples_, end - begin - before_wrap, rest);
  return true;
}

Array::Array(std::string folder, int antennas, int taps, float noise, unsigned seed)
    : folder_(std::move(folder)), antennas_(antennas), taps_(taps), seed_(seed), random_(seed) {
  noise_.resize(kNoiseSamples);
  for (Complex& sample : noise_) sample = gaussian(random_, noise);
}

void Array::look_around() {
  if (folder_.empty() || nanoseconds_now() - looked_at_ < 1000000) return;
  looked_at_ = nanoseconds_now();
  for (const auto& entry : std::filesystem::directory_iterator(folder_)) {
    struct stat status;
    if (entry.path().extension() != ".ring" || ::stat(entry.path().c_str(), &status)) continue;
    const std::string name = entry.path().filename();
    Path& path = paths_[name];
    if (path.inode == status.st_ino) continue;
    path = {std::make_unique<Ring>(entry.path()), status.st_ino, {}};
    std::vector<unsigned> key(name.begin(), name.end());
    key.push_back(seed_);
    std::seed_seq seeds(key.begin(), key.end());
    std::mt19937 random(seeds);
    for (int i = 0; i < antennas_ * taps_; ++i) {
      path.taps.push_back(gaussian(random, std::exp2(-1 - i % taps_) / (1 - std::exp2(-taps_))));
    }
  }
}

const Complex* Array::hear(int64_t first, int count, double rate, double frequency) {
  look_around();
  heard_.resize(size_t{1} * antennas_ * count), sent_.resize(count + taps_ - 1);
  for (int m = 0; m < antennas_; ++m) {
    std::copy_n(&noise_[random_() % (kNoiseSamples - count)], count, &heard_[m * count]);
  }
  for (const auto& [name, path] : paths_) {
    const int64_t from = first - taps_ + 1;
    if (!path.ring || path.ring->rate() != rate) continue;
    if (!path.ring->read(from, sent_.size(), sent_.data())) continue;
    const double offset = (path.ring->frequency() - frequency) / rate;
    if (std::abs(offset) >= 0.5) continue;
    has_heard_ = true;
    // The phase counts in 2^-64 cycles, so that it is exact at any index.
    const uint64_t step = std::llround(std::ldexp(offset, 64));
    std::complex<double> phase = std::polar(1.0, 2 * M_PI * std::ldexp(double(step * from), -64));
    const std::complex<double> rotation = std::polar(1.0, 2 * M_PI * offset);
    for (size_t n = 0; step && n < sent_.size(); ++n, phase *= rotation) sent_[n] *= Complex(phase);
    for (int m = 0; m < antennas_; ++m) {
      for (int tap = 0; tap < taps_; ++tap) {
        const Complex gain = path.taps[m * taps_ + tap], *const in = &sent_[taps_ - 1 - tap];
        Complex* const out = &heard_[m * count];
        for (int n = 0; n < count; ++n) out[n] += gain * in[n];
      }
    }
  }
  return heard_.data();
}

}  // namespace gr::mamimo::virtual_radio
