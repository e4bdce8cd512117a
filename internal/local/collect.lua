-- Begins, renews or ends a subscription, and empties its inbox.
-- ARGV: epoch, the subscriber, milliseconds to keep it or 0 to end it, its families, the number of
--       entries that it now wants pushed, each of those followed by '', and then those that it does not.
-- Returns: the position, or '' if there is no room for it; 1 if it is new; its messages.

local MAX_SUBSCRIBERS = 128
local me, keepFor, always, wanted = ARGV[2], tonumber(ARGV[3]), ARGV[4], tonumber(ARGV[5])
ignoreMaxMemory()

local others, new, current = 0, 1, false
review(function(name, families, deadline)
  if name ~= me then
    others = others + 1
    return true
  end
  new, current = 0, families == always and deadline > now() + keepFor / 2
  return keepFor > 0
end)
if keepFor == 0 or others >= MAX_SUBSCRIBERS then
  return { '' }
elseif not current then -- most calls write nothing
  local record = format('%s %d %s;', me, now() + keepFor, always)
  call('HSET', STATE, 'subscribers', (string.gsub(subscribers, me .. '[^;]*;', '')) .. record)
end

local position = call('GET', keyOf('position'))
if not position or sub(position, 1, EPOCH_SIZE) ~= epoch then
  position = nextVersion()
  call('HSET', STATE, 'clock', format('%d', clock))
  call('SET', keyOf('position'), position)
end
inSlices('HSET', keyOf('wants:' .. me), ARGV, 6, 5 + 2 * wanted)
inSlices('HDEL', keyOf('wants:' .. me), ARGV, 6 + 2 * wanted, #ARGV)
local inbox = call('GET', keyOf('inbox:' .. me))
if inbox then
  call('DEL', keyOf('inbox:' .. me))
end
return { position, new, inbox or '' }
