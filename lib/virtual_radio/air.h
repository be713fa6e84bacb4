// What lies between the virtual radios of several processes: a folder with a ring of samples for
// each transmitting antenna. A sample's index is its Unix time times the sample rate.
#pragma once

#include <atomic>
#include <complex>
#include <map>
#include <memory>
#include <random>
#include <string>
#include <vector>

namespace gr::mamimo::virtual_radio {

using Complex = std::complex<float>;

int64_t nanoseconds_now();
int64_t index_at(int64_t nanoseconds, double rate);
int64_t nanoseconds_at(int64_t index, double rate);

// One antenna's emission. One process writes it, and any number read it.
class Ring {
 public:
  // Replaces the file, with room for so many samples.
  Ring(const std::string& path, double rate, int64_t size);
  explicit Ring(const std::string& path);
  ~Ring();
  Ring(const Ring&) = delete;

  // What was skipped since the last write is silence.
  void write(int64_t first, const Complex* samples, int64_t count, float gain, double frequency);
  // Takes back what has not left by then.
  void cut(int64_t index);
  // Returns false if all of it is silence.
  bool read(int64_t first, int64_t count, Complex* samples) const;
  double rate() const { return header_->rate; }
  double frequency() const { return header_->frequency; }

 private:
  struct Header {
    double rate;
    int64_t size;
    std::atomic<double> frequency;
    std::atomic<int64_t> begin, end;
  };
  void map(int descriptor, const std::string& path);

  Header* header_ = nullptr;
  Complex* samples_ = nullptr;
  size_t bytes_ = 0;
};

// What an array hears: each ring through Rayleigh taps one sample apart, 3 dB weaker each, at the
// difference of the two frequencies, and noise.
class Array {
 public:
  Array(std::string folder, int antennas, int taps, float noise, unsigned seed);
  // [antenna][count], valid until the next call.
  const Complex* hear(int64_t first, int count, double rate, double frequency);
  bool has_heard() const { return has_heard_; }

 private:
  struct Path {
    std::unique_ptr<Ring> ring;
    uint64_t inode = 0;
    std::vector<Complex> taps;  // [antenna][tap]
  };
  void look_around();

  const std::string folder_;
  const int antennas_, taps_;
  const unsigned seed_;
  std::map<std::string, Path> paths_;
  int64_t looked_at_ = 0;
  bool has_heard_ = false;
  std::mt19937 random_;
  std::vector<Complex> noise_, sent_, heard_;
};

}  // namespace gr::mamimo::virtual_radio
