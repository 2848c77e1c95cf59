-- Decides a batch of claims. batch.go writes the program. The reply has the counters as they stood before, and
-- reply.go works out each claim's figures from them: arithmetic is much cheaper in the gateway than here.
--
-- KEYS: the open calls, their leases, then the keys that the program names by index.
-- ARGV: the call's ID, the program, the claims, the manifest.
--
-- A home is a hash of counters, read once and written once. A slot is one field of it:
--   window       (closes at, requests)
--   smooth       (last request + window, debt), where a request owes `window` and `count` drains each ms
--   sliding      (last request + window, requests), then the time of each
--   concurrency  (0, held)
local EMPTY = '\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0'
-- A home outlives its counters by at least this much, so an end that moves within one such span needs no new lifetime.
local MARGIN = 10000

local id = ARGV[1]
local earlier = call('HGET', KEYS[1], id .. '+')
if earlier then return earlier end -- a repeat counts once

-- The flags are those of a batch that is admitted whole. `whole` says that the sums may decide it.
local given, monthStart, monthEnd, lease, kept, flags, whole, rules, homes, fields, demands = cmsgpack.unpack(ARGV[2])
local now = clock(given)
if now < monthStart or now >= monthEnd then return now end -- the gateway assumed another month

local lasts = {} -- the new ends of the slots whose home may have to live longer

-- Returns a slot's value with more requests on it, or false if they do not fit.
-- A rule takes six entries: algorithm, count, window, requests, shadow, own (a replay spends only those).
local function spend(s, value, r)
  local algorithm, count, window, n = rules[r], rules[r + 1], rules[r + 2], rules[r + 3]
  local ends, level = unpack2(PAIR, value)
  if algorithm == WINDOW and ends > now or algorithm == CONCURRENCY then
    return (level + n <= count or algorithm == CONCURRENCY and rules[r + 4]) and pack(PAIR, ends, level + n)
  end
  local later = math.max(ends, now + window)
  if later >= ends - ends % MARGIN + MARGIN then lasts[s] = later end
  if algorithm == WINDOW then return n <= count and pack(PAIR, later, n) end
  if algorithm == SMOOTH then
    level = (ends > now and math.max(0, level - count * math.max(0, now - ends + window)) or 0) + n * window
    return level <= count * window and pack(PAIR, later, level)
  end
  local at = 17
  while level > 0 and unpack2('<d', value, at) + window <= now do level, at = level - 1, at + 8 end
  return level + n <= count and pack(PAIR, later, level + n) .. value:sub(at) .. pack('<d', later - window):rep(n)
end

-- A home takes six entries: key, last slot, and for a ledger: its name, the batch's cost as text and as a number,
-- and the lowest ceiling. A ledger's next key is that of its used units.
local olds, news, before, slot = {}, {}, {}, 0
for h = 1, #homes, 6 do
  local key, last, ledger, cost = homes[h], homes[h + 1], homes[h + 2], homes[h + 4]
  if last > slot then
    local values = call('HMGET', KEYS[key], unpack(fields, slot + 1, last))
    for s = slot + 1, last do
      local value = values[s - slot] or EMPTY
      olds[s] = value
      if whole then
        whole = spend(s, value, demands[s])
        news[s] = whole
      end
    end
    slot = last
  end
  local used = 0
  if cost > 0 then
    -- Adding the whole cost at once both reads and writes; what is refused is taken off again.
    used = call('HINCRBY', KEYS[key + 1], ledger, homes[h + 3]) - cost
    if used == 0 then call('PEXPIRE', KEYS[key + 1], kept) end
    if homes[h + 5] >= 0 and used + cost > homes[h + 5] then whole = false end
  elseif ledger then
    used = tonumber(call('HGET', KEYS[key + 1], ledger)) or 0
  end
  before[(h + 5) / 6] = used
end

-- Where the sums do not settle it, the claims take turns.
local outcomes = {}
if not whole then
  local ADMITTED, LIMITED, OUT_OF_UNITS, REPLAYED, RUNNING, CONFLICT = 0, 1, 2, 3, 4, 5
  local SHORT, ANSWERED = 8, 16 -- added to an outcome
  local HOLDS_NOTHING, SPENT_ONLY = '0', '4'
  news = {}

  -- An idempotency key holds a state ('r' running, 'd' done), the request's fingerprint, its end, and the answer.
  local function recall(key, fingerprint)
    local held = call('GETRANGE', key, '0', '24')
    if held == '' or unpack2('<d', held, 18) <= now then return ADMITTED end
    if held:sub(2, 17) ~= fingerprint then return CONFLICT end
    return held:sub(1, 1) == 'd' and REPLAYED or RUNNING
  end

  local function level(s) return (unpack2('<d', news[s] or olds[s], 9)) end

  -- A claim is: the number of its ledger's home, cost, ceiling, extras, the number of counters, then a slot and a rule
  -- for each. Extras are false, or: peek, shadow, cap, slot of the cap's reserved units, slot of its confirmed ones,
  -- idempotency key, fingerprint.
  local claims, taken, trial, held, p = cmsgpack.unpack(ARGV[3]), {}, {}, {}, 1
  for c = 1, #flags do
    local home, cost, ceiling, extras, counters = claims[p], claims[p + 1], claims[p + 2], claims[p + 3], claims[p + 4]
    local first = p + 3
    p = p + 5 + 2 * counters

    local outcome = extras and extras[6] > 0 and recall(KEYS[extras[6]], extras[7]) or ADMITTED
    local replay, capped = outcome == REPLAYED, extras and extras[3] >= 0 and cost > 0
    local short = outcome == ADMITTED and cost > 0 and (ceiling >= 0 and before[home] + (taken[home] or 0) + cost > ceiling
      or capped and level(extras[4]) + level(extras[5]) + cost > extras[3])
    if short and not (extras and extras[2]) then outcome = OUT_OF_UNITS end

    local passes = outcome == ADMITTED or replay
    for i = 1, passes and counters or 0 do
      local s, r = claims[first + 2 * i], claims[first + 2 * i + 1]
      local counts = not replay or rules[r + 5]
      trial[i] = counts and spend(s, news[s] or olds[s], r)
      if counts and not trial[i] and not rules[r + 4] then
        outcome, passes = LIMITED, false
        break
      end
    end

    held[c] = HOLDS_NOTHING
    if passes and not (extras and extras[1]) then
      for i = 1, counters do
        if trial[i] then news[claims[first + 2 * i]] = trial[i] end
      end
      held[c] = replay and SPENT_ONLY or flags:sub(c, c)
      if not replay then
        taken[home] = (taken[home] or 0) + cost
        if capped then news[extras[4]] = pack(PAIR, 0, level(extras[4]) + cost) end
        if extras and extras[6] > 0 then
          call('SET', KEYS[extras[6]], 'r' .. extras[7] .. pack('<d', now + 86400000), 'PX', '86400000')
        end
      end
    end
    outcomes[c] = outcome + (short and SHORT or replay and ANSWERED or 0)
  end
  flags = table.concat(held)

  for h = 1, #homes, 6 do
    local refused = homes[h + 4] - (taken[(h + 5) / 6] or 0)
    if refused > 0 then call('HINCRBY', KEYS[homes[h] + 1], homes[h + 2], -refused) end
  end
end

local args = {}
slot = 0
for h = 1, #homes, 6 do
  local n, ends, last = 0, 0, homes[h + 1]
  for s = slot + 1, last do
    local value = news[s]
    if value then
      args[n + 1], args[n + 2], n = fields[s], value, n + 2
      if lasts[s] and lasts[s] > ends then ends = lasts[s] end
    end
  end
  slot = last
  if n > 0 then
    local key = KEYS[homes[h]]
    local added = call('HSET', key, unpack(args, 1, n))
    if ends > 0 and call('PTTL', key) < ends - now + MARGIN then call('PEXPIRE', key, ends - now + 6 * MARGIN) end
    -- Fields have no lifetime of their own, so a home that grows is sampled for dead ones, two for each new one.
    if ends > 0 and added > 0 and call('HLEN', key) > 256 then
      local sample = call('HRANDFIELD', key, 2 * added, 'WITHVALUES')
      for i = 1, #sample, 2 do
        if unpack2('<d', sample[i + 1]) <= now then call('HDEL', key, sample[i]) end
      end
    end
  end
end

local reply = cmsgpack.pack({ now, flags, outcomes, before, table.concat(olds) })
if whole or flags:find('[^0]') then
  call('HSET', KEYS[1], id, flags, id .. '+', reply, id .. '=', ARGV[4])
  call('ZADD', KEYS[2], now + lease, id)
end
return reply
