-- Follows rows' links back through the queue (see buffer.lua for its entries). A
-- walk pauses at a session that replaces its row, and when the budget is spent.
-- ARGV: epoch, then a row id and the session to start at, for each row.
-- Returns for each row: how many sessions follow; each one's number and its changes
-- to the row, newest first; and the session to go on at, or 0 at the end.

local READ, UPDATE = byte('ru', 1, 2)
local budget = 4 * 1024 * 1024 -- bytes read; each session counts for at least 1,000
local groups, fields, last = {}, nil, 0

local function sessionAt(seq)
  if not fields or seq > last or seq <= last - (#fields / 2 - 1) then
    local group = groups[seq] or call('XRANGE', QUEUE, format('%.0f', seq), '+', 'COUNT', 1)[1]
    if not group then
      return
    end
    fields, last = group[2], tonumber(string.match(group[1], '^%d+'))
    for n = groups[last] and #fields or 0, #fields / 2 - 2 do
      groups[last - n] = group
      budget = budget - #fields[#fields - 2 * n]
    end
  end
  local at = #fields - 2 * (last - seq)
  if at > 2 then
    return fields[at - 1], fields[at]
  end
end

-- Returns a session's changes to a row, the link before them, and whether any of
-- them replaces the row.
local function changesTo(id, links, record)
  local changes, link, replaces, at, linkAt = {}, nil, false, 1, 1
  while at <= #record do
    local op, idHigh, idLow, a, b, c, d = byte(record, at, at + 6)
    local idEnd = at + 6 + idHigh * 256 + idLow
    local next = idEnd + 1 + ((a * 256 + b) * 256 + c) * 256 + d
    local comma = string.find(links, ',', linkAt, true) or #links + 1
    if op ~= READ and sub(record, at + 7, idEnd) == id then
      changes[#changes + 1] = sub(record, at, next - 1)
      link = link or tonumber(sub(links, linkAt, comma - 1)) or 0
      replaces = replaces or op ~= UPDATE
    end
    at, linkAt = next, comma + 1
  end
  return table.concat(changes), link or 0, replaces
end

local reply = {}
for n = 2, #ARGV, 2 do
  local id, seq, countAt, replaced = ARGV[n], tonumber(ARGV[n + 1]), #reply + 1, false
  reply[countAt] = 0
  while seq > applied and budget > 0 and not replaced do
    local links, record = sessionAt(seq)
    if not links then
      return redis.error_reply('CADSEPOCH the queue has a gap')
    end
    local changes, link
    changes, link, replaced = changesTo(id, links, record)
    reply[countAt], reply[#reply + 1] = reply[countAt] + 1, seq
    reply[#reply + 1] = changes
    budget, seq = budget - math.max(#record, 1000), math.min(link, seq - 1)
  end
  reply[#reply + 1] = seq > applied and seq or 0
end
return reply
