-- Decides a batch of claims in order. batch.go writes the program and reads the reply.
--
-- KEYS: the open calls, their leases, then the keys that the program names by index.
-- ARGV: the call's ID, the program, the manifest.
--
-- A home is a hash of counters, read once and written once. A slot is one field of it:
--   window       (closes at, requests)
--   smooth       (last request + window, debt), where a request owes `window` and `count` drains each ms
--   sliding      (last request + window, 0), then the time of each request
--   concurrency  (0, held)
local ADMITTED, LIMITED, OUT_OF_UNITS, REPLAYED, RUNNING, CONFLICT = 0, 1, 2, 3, 4, 5
local SHORT, ANSWERED = 8, 16 -- added to an outcome
local REFUSED, RESERVED, RESERVED_WITH_SLOTS, SPENT_ONLY = '0', '1', '3', '4'

local id = ARGV[1]
local earlier = call('HGET', KEYS[1], id .. '+')
if earlier then return earlier end -- a repeat counts once

local head, rules, homes, fields, claims = cmsgpack.unpack(ARGV[2])
local now = clock(head[1])
if now < head[2] or now >= head[3] then return now end -- the gateway assumed another month

-- A home takes six entries: key, last slot, and for a ledger: the key of used units, its name, the batch's cost
-- as text and as a number.
-- A and B are a slot's two numbers. Only a sliding slot has more, which stands in `logs`.
local logs, A, B, changed, used = {}, {}, {}, {}, {}
local slot = 0
for h = 1, #homes, 6 do
  local last = homes[h + 1]
  if last > slot then
    local values = call('HMGET', KEYS[homes[h]], unpack(fields, slot + 1, last))
    for i = 1, last - slot do
      local value, s = values[i], slot + i
      changed[s] = false
      if value then
        A[s], B[s] = unpack2(PAIR, value)
        if #value > 16 then logs[s] = value end
      else
        A[s], B[s] = 0, 0
      end
    end
    slot = last
  end
end

-- Adding the whole cost at once both reads and writes; what is refused is taken off again below.
for h = 1, #homes, 6 do
  local key, cost = homes[h + 2], homes[h + 5]
  if cost > 0 then
    local before = call('HINCRBY', KEYS[key], homes[h + 3], homes[h + 4]) - cost
    if before == 0 then call('PEXPIRE', KEYS[key], head[5]) end
    used[h], used[h + 1] = before, before + cost
  elseif key > 0 then
    local before = tonumber(call('HGET', KEYS[key], homes[h + 3])) or 0
    used[h], used[h + 1] = before, before
  end
end

local function debt(s, count, window)
  if A[s] <= now then return 0 end
  return math.max(0, B[s] - count * math.max(0, now - A[s] + window))
end

-- Returns the part of a sliding log that still counts.
local function recent(s, window)
  local log, at = logs[s] or '', 17
  while at < #log and unpack2('<d', log, at) + window <= now do at = at + 8 end
  return log:sub(at)
end

-- Returns the requests left and the reset of any counter but a window, which the loop below has inline.
local function look(s, rule, refusing)
  local algorithm, count, window = rule[1], rule[2], rule[3]
  if algorithm == CONCURRENCY then return count - B[s], 0 end
  if algorithm == SMOOTH then
    local owed = debt(s, count, window)
    local left = math.floor((count * window - owed) / window)
    if left < 1 and refusing then
      return 0, math.min(math.ceil((owed + window - count * window) / count), A[s] - now)
    end
    return left, owed == 0 and window or math.min(math.ceil(owed / count), window)
  end
  local log = recent(s, window)
  local left = count - #log / 8
  if log == '' then return left, window end
  return left, unpack2('<d', log, 1 + 8 * math.max(0, -left)) + window - now
end

local lasts = {} -- the slots whose home must now live longer
local function spend(s, rule)
  local algorithm, window = rule[1], rule[3]
  if algorithm == CONCURRENCY then
    B[s] = B[s] + 1
    return
  end
  if algorithm == SMOOTH then B[s] = debt(s, rule[2], window) + window end
  A[s], lasts[s] = math.max(A[s], now + window), true
  if algorithm == SLIDING then
    logs[s] = pack(PAIR, A[s], 0) .. recent(s, window) .. pack('<d', A[s] - window)
  end
end

-- An idempotency key holds a state ('r' running, 'd' done), the request's fingerprint, its end, and the answer.
local function idempotency(key, fingerprint)
  local held = call('GETRANGE', key, '0', '24')
  if held == '' or unpack2('<d', held, 18) <= now then return ADMITTED end
  if held:sub(2, 17) ~= fingerprint then return CONFLICT end
  return held:sub(1, 1) == 'd' and REPLAYED or RUNNING
end

-- A claim is: home, cost, ceiling, extras, the number of counters, then a slot and a rule for each.
-- A rule is: algorithm, count, window, shadow, own (a replay spends only those).
-- Extras are false, or: peek, shadow, cap, slot of the cap's reserved units, slot of its confirmed ones,
-- idempotency key, fingerprint.
local out, o, flags, spent, p = { now }, 1, {}, false, 1
while p < #claims do
  local h, cost, ceiling, extras = claims[p], claims[p + 1], claims[p + 2], claims[p + 3]
  local first, last = p + 5, p + 3 + 2 * claims[p + 4]
  p = last + 2

  local outcome, balance, capUsed = ADMITTED, used[h] or 0, 0
  local short = cost > 0 and ceiling >= 0 and balance + cost > ceiling
  if extras then
    if extras[3] >= 0 then
      capUsed = B[extras[4]] + B[extras[5]]
      short = short or (cost > 0 and capUsed + cost > extras[3])
    end
    if extras[6] > 0 then outcome = idempotency(KEYS[extras[6]], extras[7]) end
  end
  local replay = outcome == REPLAYED
  short = short and outcome == ADMITTED
  if short and not (extras and extras[2]) then outcome = OUT_OF_UNITS end

  -- The reply has three figures for a claim, then the requests left (-1 if full) and the reset of each counter.
  out[o + 1], out[o + 2], out[o + 3] = 0, 0, 0
  local r = o + 4
  for i = first, last, 2 do
    local s, rule = claims[i], rules[claims[i + 1]]
    local counts, left, reset = not replay or rule[5], 0, 0
    if rule[1] ~= WINDOW then
      left, reset = look(s, rule, counts)
    elseif A[s] > now then
      left, reset = rule[2] - B[s], A[s] - now
    else
      left, reset = rule[2], rule[3]
    end
    if left < 1 then
      left = counts and -1 or 0
      if counts and not rule[4] and (outcome == ADMITTED or outcome == REPLAYED) then outcome = LIMITED end
    end
    out[r], out[r + 1], r = left, reset, r + 2
  end

  local flag = REFUSED
  if (outcome == ADMITTED or outcome == REPLAYED) and not (extras and extras[1]) then
    flag, spent, r = replay and SPENT_ONLY or RESERVED, true, o + 4
    for i = first, last, 2 do
      local s, rule, left = claims[i], rules[claims[i + 1]], out[r]
      if (not replay or rule[5]) and (left > 0 or rule[1] == CONCURRENCY) then
        changed[s] = true
        if rule[1] ~= WINDOW then
          spend(s, rule)
          if left > 0 then out[r], out[r + 1] = look(s, rule, false) end
          if rule[1] == CONCURRENCY then flag = RESERVED_WITH_SLOTS end
        elseif A[s] > now then
          B[s], out[r] = B[s] + 1, left - 1
        else
          A[s], B[s], lasts[s], out[r] = now + rule[3], 1, true, left - 1
        end
      end
      r = r + 2
    end
    if not replay and h > 0 then
      balance = balance + cost
      used[h] = balance
      if extras and extras[3] >= 0 and cost > 0 then
        B[extras[4]], changed[extras[4]], capUsed = B[extras[4]] + cost, true, capUsed + cost
      end
      if extras and extras[6] > 0 then
        call('SET', KEYS[extras[6]], 'r' .. extras[7] .. pack('<d', now + 86400000), 'PX', '86400000')
        flag = RESERVED_WITH_SLOTS
      end
    end
  end
  out[o + 1], out[o + 2], out[o + 3] = outcome + (short and SHORT or replay and ANSWERED or 0), balance, capUsed
  flags[#flags + 1], o = flag, r - 1
end

-- Fields have no lifetime of their own, so a home that grows is sampled for dead ones, two for each new one.
local function prune(key, added)
  if call('HLEN', key) <= 256 then return end
  local sample = call('HRANDFIELD', key, 2 * added, 'WITHVALUES')
  for i = 1, #sample, 2 do
    if unpack2('<d', sample[i + 1]) <= now then call('HDEL', key, sample[i]) end
  end
end

local args = {}
slot = 0
for h = 1, #homes, 6 do
  local n, ends, last = 0, 0, homes[h + 1]
  for s = slot + 1, last do
    if changed[s] then
      args[n + 1], args[n + 2], n = fields[s], logs[s] or pack(PAIR, A[s], B[s]), n + 2
      if lasts[s] and A[s] > ends then ends = A[s] end
    end
  end
  slot = last
  if n > 0 then
    local key = KEYS[homes[h]]
    local added = call('HSET', key, unpack(args, 1, n))
    if ends > 0 then
      if call('PTTL', key) < ends - now + 10000 then call('PEXPIRE', key, ends - now + 60000) end
      if added > 0 then prune(key, added) end
    end
  end
  if used[h] ~= used[h + 1] then
    call('HINCRBY', KEYS[homes[h + 2]], homes[h + 3], used[h] - used[h + 1])
  end
end

flags = table.concat(flags)
local reply = cmsgpack.pack(out, flags)
if spent then
  call('HSET', KEYS[1], id, flags, id .. '+', reply, id .. '=', ARGV[3])
  call('ZADD', KEYS[2], now + head[4], id)
end
return reply
