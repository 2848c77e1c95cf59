openapi: 3.1.0
info:
  title: Chatwork messages
  version: '2'
  description: What the gateway needs to meter and check Chatwork's message requests. Any one of the listed scopes suffices.
servers:
  - url: /v2

paths:
  /rooms/{room_id}/messages:
    parameters:
      - &room {name: room_id, in: path, required: true, schema: {type: integer}}
    get:
      summary: List a room's new messages, or with force its latest 100
      x-scopes: &read [rooms.all:read_write, rooms.all:read, rooms.messages:read]
      x-units-cost: 1
      parameters:
        - {name: force, in: query, schema: &flag {type: integer, enum: [0, 1], default: 0}}
    post:
      summary: Post a message
      x-scopes: &write [rooms.all:read_write, rooms.all:write, rooms.messages:write]
      x-units-cost: 3
      # Give the same limit to POST /rooms/{room_id}/tasks, if you serve it: the name makes the two share a counter.
      x-rate-limits:
        - endpoint 10/10s sliding per room_id as room_posts
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded: &post
            schema:
              type: object
              required: [body]
              properties:
                body: &text {type: string, minLength: 1, maxLength: 65535}
                self_unread: *flag
          multipart/form-data: *post

  /rooms/{room_id}/messages/{message_id}:
    parameters:
      - *room
      - {name: message_id, in: path, required: true, schema: {type: string}}
    get:
      summary: Show a message
      x-scopes: *read
      x-units-cost: 1
    put:
      summary: Edit a message
      x-scopes: *write
      x-units-cost: 3
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded: &edit
            schema:
              type: object
              required: [body]
              properties:
                body: *text
          multipart/form-data: *edit
    delete:
      summary: Delete a message
      x-scopes: *write
      x-units-cost: 3

  /rooms/{room_id}/messages/read:
    parameters: [*room]
    put:
      summary: Mark messages as read, up to one
      x-scopes: *write
      x-units-cost: 3
      requestBody: &mark
        required: true
        content:
          application/x-www-form-urlencoded: &position
            schema:
              type: object
              required: [message_id]
              properties:
                message_id: {type: string, minLength: 1}
          multipart/form-data: *position

  /rooms/{room_id}/messages/unread:
    parameters: [*room]
    put:
      summary: Mark messages as unread, from one on
      x-scopes: *write
      x-units-cost: 3
      requestBody: *mark
