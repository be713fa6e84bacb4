#include "blocks/link/payloads.h"

#include "blocks/frames.h"

namespace gr::mamimo {
namespace {

constexpr char kNoPdu[] =
    "a message is no PDU with frame, user and bits; connect a receiver or a transmitter.";

template <class T>
T& own_of(std::vector<T>& all, int user) {
  if (user >= 0 && size_t(user) < all.size()) return all[user];
  throw std::invalid_argument("a PDU is from user " + std::to_string(user) + ", beyond the " +
                              std::to_string(all.size()) + " users; give the receiver's frame.");
}

}  // namespace

payload_reader::payload_reader(const std::string& name) : block(name, ports({}), ports({})) {
  message_port_register_in(pdu_port());
  set_msg_handler(pdu_port(), [this](const pmt::pmt_t& pdu) { handle(pdu); });
  // The scheduler may pass on the sender's end before it has delivered the sender's last PDUs.
  set_msg_handler(pmt::mp("system"),
                  [this](const pmt::pmt_t& message) { drain(), system_handler(message); });
}

void payload_reader::drain() {
  while (const pmt::pmt_t pdu = delete_head_nowait(pdu_port())) handle(pdu);
}

void payload_reader::handle(const pmt::pmt_t& pdu) {
  if (!error().empty()) return;
  try {
    const PduKeys& keys = pdu_keys();
    const auto value = [meta = pmt::car(pdu)](const pmt::pmt_t& key) {
      return pmt::dict_ref(meta, key, pmt::PMT_NIL);
    };
    Payload payload{int(pmt::to_long(value(keys.user))), int(pmt::to_long(value(keys.bits))),
                    pmt::to_long(value(keys.frame)), pmt::eq(value(keys.crc), pmt::PMT_F),
                    pmt::u8vector_elements(pmt::cdr(pdu))};
    if (payload.bits < 0 || size_t(payload.bits) > 8 * payload.bytes.size()) {
      throw pmt::out_of_range("bits", pdu);
    }
    const std::lock_guard lock(mutex_);
    take(payload);
  } catch (const pmt::exception&) {
    fail(kNoPdu);
  } catch (const pmt::wrong_type&) {
    fail(kNoPdu);
  } catch (const std::exception& error) {
    fail(error.what());
  }
}

packet_decoder::packet_decoder(int users, const std::string& folder)
    : payload_reader("mamimo_packet_decoder"), folder_(folder), users_(users) {
  message_port_register_out(port_);
  for (int user = 0; user < users; ++user) {
    message_port_register_out(users_[user].port = pmt::mp("packets" + std::to_string(user)));
  }
}

void packet_decoder::take(Payload& payload) {
  User& user = own_of(users_, payload.user);
  const auto cargo =
      payload.failed ? std::nullopt : unpack(payload.user, payload.bits, payload.bytes);
  if (!cargo) return;
  ++user.blocks;
  if (!folder_.empty()) deliver(payload.user, *cargo);
  std::vector<Bytes> packets;
  user.reassembler.take(*cargo, packets);
  for (const Bytes& packet : packets) {
    pmt::pmt_t meta =
        pmt::dict_add(pmt::make_dict(), pdu_keys().user, pmt::from_long(payload.user));
    meta = pmt::dict_add(meta, pdu_keys().frame, pmt::from_long(payload.frame));
    const pmt::pmt_t pdu = pmt::cons(meta, pmt::init_u8vector(packet.size(), packet));
    outbox_.publish(port_, {pdu}), outbox_.publish(user.port, {pdu});
  }
}

void packet_decoder::deliver(int number, const Cargo& cargo) {
  User& user = users_[number];
  if (!user.delivery || user.delivery->stream() != cargo.stream) {
    std::string stem = folder_ + "/user-" + std::to_string(number);
    if (user.delivery) {
      user.earlier.push_back(user.delivery->status());
      stem += "." + std::to_string(user.earlier.size() + 1);
    }
    user.delivery.reset();
    user.delivery = std::make_unique<Delivery>(stem, cargo.stream);
  }
  user.delivery->take(cargo);
}

std::vector<packet_decoder::Totals> packet_decoder::totals() const {
  const std::lock_guard lock(mutex_);
  std::vector<Totals> all;
  for (const User& user : users_) {
    all.push_back({user.reassembler.totals(), user.blocks, user.earlier});
    if (user.delivery) all.back().files.push_back(user.delivery->status());
  }
  return all;
}

bit_error_meter::bit_error_meter(int users, uint64_t seed)
    : payload_reader("mamimo_bit_error_meter") {
  for (int user = 0; user < users; ++user) counters_.emplace_back(seed, user);
}

void bit_error_meter::take(Payload& payload) {
  if (payload.bits)
    own_of(counters_, payload.user).take(payload.frame, payload.bits, payload.bytes);
}

std::vector<BitErrorCounter::Totals> bit_error_meter::totals() const {
  const std::lock_guard lock(mutex_);
  std::vector<BitErrorCounter::Totals> all;
  for (const BitErrorCounter& counter : counters_) all.push_back(counter.totals());
  return all;
}

}  // namespace gr::mamimo
