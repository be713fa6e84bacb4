// Named arrays: a part of a plan as Python has worked it out. They come from a Python object, or
// from a stored plan, which holds just those that were read from that object.
#pragma once

#include <gnuradio/mamimo/rows.h>

#include <map>
#include <memory>
#include <stdexcept>
#include <string>

namespace gr::mamimo {

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

// What a field is read as. `count` gives only a shape: {the items}, or {-1} for None.
enum class ReadAs : uint8_t { count, text, byte, integer, real, real64, complex, complex64 };

template <class T>
constexpr ReadAs read_as() {
  if constexpr (std::is_same_v<T, uint8_t>)
    return ReadAs::byte;
  else if constexpr (std::is_same_v<T, int>)
    return ReadAs::integer;
  else if constexpr (std::is_same_v<T, float>)
    return ReadAs::real;
  else if constexpr (std::is_same_v<T, double>)
    return ReadAs::real64;
  else if constexpr (std::is_same_v<T, Complex>)
    return ReadAs::complex;
  else {
    static_assert(std::is_same_v<T, std::complex<double>>);
    return ReadAs::complex64;
  }
}

struct Elements {
  std::vector<int> shape;
  std::string bytes;  // in C order
};

// A handle, whose copies share what has been read.
class Fields {
 public:
  class Source {
   public:
    virtual ~Source() = default;
    // An attribute's name, or an item's index in digits. A dict's items are (key, value).
    virtual Fields member(const std::string& key) = 0;
    virtual Elements read(ReadAs) = 0;
  };
  struct Known {
    std::map<std::string, Fields> members;
    std::map<ReadAs, Elements> readings;
  };

  Fields() = default;
  explicit Fields(std::shared_ptr<Source> source) : source_(std::move(source)) {}

  Fields operator[](const std::string& name) const;
  Fields operator[](int index) const { return (*this)[std::to_string(index)]; }
  std::vector<Fields> items() const;
  bool is_none() const { return count() < 0; }
  std::string text() const { return read(ReadAs::text).bytes; }

  template <class T>
  std::vector<T> flat() const {
    const std::string& bytes = read(read_as<T>()).bytes;
    std::vector<T> values(bytes.size() / sizeof(T));
    std::copy_n(bytes.data(), values.size() * sizeof(T), reinterpret_cast<char*>(values.data()));
    return values;
  }
  template <class T>
  const std::vector<int>& shape() const {
    return read(read_as<T>()).shape;
  }
  template <class T>
  T as() const {
    return flat<T>().at(0);
  }

  Known& known() const { return *known_; }

 private:
  const Elements& read(ReadAs reading) const;
  int count() const;
  Source& source() const;

  std::shared_ptr<Source> source_;  // null in a stored plan
  std::shared_ptr<Known> known_ = std::make_shared<Known>();
};

// For a stored plan that this library cannot follow.
[[noreturn]] void plan_mismatch();

}  // namespace gr::mamimo
