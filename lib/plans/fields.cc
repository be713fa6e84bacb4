#include "plans/fields.h"

namespace gr::mamimo {

void plan_mismatch() {
  throw std::runtime_error(
      "the mamimo command and libgnuradio-mamimo are of different versions; install gr-mamimo "
      "again, or name the library's own command in MAMIMO_COMMAND.");
}

Fields::Source& Fields::source() const {
  if (!source_) plan_mismatch();
  return *source_;
}

Fields Fields::operator[](const std::string& name) const {
  const auto found = known_->members.find(name);
  if (found != known_->members.end()) return found->second;
  return known_->members.emplace(name, source().member(name)).first->second;
}

const Elements& Fields::read(ReadAs reading) const {
  const auto found = known_->readings.find(reading);
  if (found != known_->readings.end()) return found->second;
  return known_->readings.emplace(reading, source().read(reading)).first->second;
}

int Fields::count() const {
  return read(ReadAs::count).shape.at(0);
}

std::vector<Fields> Fields::items() const {
  std::vector<Fields> all;
  for (int index = 0; index < count(); ++index) all.push_back((*this)[index]);
  return all;
}

}  // namespace gr::mamimo
