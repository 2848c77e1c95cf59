-- Applies the summed effects of many settlements, all or none. effects.go writes the program.
--
-- KEYS: the open calls, their leases, then the keys that the program names by index.
-- ARGV: the program, then the idempotent answers.
--
-- A call has one flag for each of its claims, which says what the claim still holds. The program says which flags it
-- expects. If any differ, a reservation has ended before, and the gateway gets the flags to sum again without it.
local given, lease, retention, ids, calls, sums, ledgers, fields, amounts, returns, keys = cmsgpack.unpack(ARGV[1])
local now = clock(given)

local flags = call('HMGET', KEYS[1], unpack(ids))
for i = 1, #ids do
  if flags[i] ~= calls[3 * i - 2] then return flags end -- a repeat counts once
end

-- A call takes three entries: the expected flags, the new ones or false if it is over, and whether to renew its lease.
local over, overFields, n = {}, {}, 0
for i, id in ipairs(ids) do
  if not calls[3 * i - 1] then
    over[#over + 1], overFields[n + 1], overFields[n + 2], overFields[n + 3], n = id, id, id .. '+', id .. '=', n + 3
  end
end
-- A full Redis lets a script finish once it has written. So this comes first, and what was admitted can be settled.
call('HDEL', KEYS[1], '', unpack(overFields))
if n > 0 then call('ZREM', KEYS[2], unpack(over)) end
for i, id in ipairs(ids) do
  local new = calls[3 * i - 1]
  if new and new ~= flags[i] then call('HSET', KEYS[1], id, new) end
  if new and calls[3 * i] then call('ZADD', KEYS[2], now + lease, id) end
end

-- A sum is: the key of used units, the ledger, the change as text.
local out = { now }
for i = 1, #sums, 3 do
  local key, ledger, change = KEYS[sums[i]], sums[i + 1], sums[i + 2]
  out[#out + 1] = change == '0' and (tonumber(call('HGET', key, ledger)) or 0) or call('HINCRBY', key, ledger, change)
end

-- A ledger is: the key of its rows, its last field, the key of used units, its name, their lifetime.
-- Its first field is its total. Each field has two amounts: requests and units.
local args, field = {}, 0
for l = 1, #ledgers, 5 do
  local key, last = KEYS[ledgers[l]], ledgers[l + 1]
  local values = call('HMGET', key, unpack(fields, field + 1, last))
  for i = 1, last - field do
    local f, requests, units = field + i, 0, 0
    if values[i] then requests, units = unpack2(PAIR, values[i]) end
    units = units + amounts[2 * f]
    args[2 * i - 1], args[2 * i] = fields[f], pack(PAIR, requests + amounts[2 * f - 1], units)
    if i == 1 then out[#out + 1] = units end
  end
  call('HSET', key, unpack(args, 1, 2 * (last - field)))
  if not values[1] then
    call('PEXPIRE', key, ledgers[l + 4])
    call('HSETNX', KEYS[ledgers[l + 2]], ledgers[l + 3], '0')
    call('PEXPIRE', KEYS[ledgers[l + 2]], ledgers[l + 4])
  end
  field = last
end

-- Returns a counter's value without one request admitted at `at`, or nil if the counter no longer holds it.
local function without(value, algorithm, count, window, at)
  local ends, n = unpack2(PAIR, value)
  if ends <= now then return nil end
  if algorithm == WINDOW then
    -- A window that is left with no request was never opened.
    return ends - window <= at and pack(PAIR, n > 1 and ends or 0, math.max(0, n - 1)) or nil
  end
  if algorithm == SMOOTH then
    return pack(PAIR, ends, math.max(0, n - math.max(0, window - count * math.max(0, now - at))))
  end
  for i = 17, #value, 8 do
    if unpack2('<d', value, i) == at then return pack(PAIR, ends, n - 1) .. value:sub(17, i - 1) .. value:sub(i + 8) end
  end
end

-- A return is: key, field, algorithm, count (for held slots or units: how many), window, time of admission.
for i = 1, #returns, 6 do
  local key, name, algorithm, count = KEYS[returns[i]], returns[i + 1], returns[i + 2], returns[i + 3]
  local value = call('HGET', key, name)
  if value and algorithm == CONCURRENCY then
    local _, held = unpack2(PAIR, value)
    if held > count then call('HSET', key, name, pack(PAIR, 0, held - count)) else call('HDEL', key, name) end
  elseif value then
    value = without(value, algorithm, count, returns[i + 4], returns[i + 5])
    if value then call('HSET', key, name, value) end
  end
end

-- An idempotency key is: key, the answer's place in ARGV or 0 to free the key, fingerprint.
for i = 1, #keys, 3 do
  if keys[i + 1] == 0 then
    call('DEL', KEYS[keys[i]])
  else
    call('SET', KEYS[keys[i]], 'd' .. keys[i + 2] .. pack('<d', now + retention) .. ARGV[keys[i + 1]], 'PX', retention)
  end
end

return cmsgpack.pack(out)
