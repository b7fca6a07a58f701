// The device's side of the serial link in docs/rig.md: a heater on a PWM pin, and a TMP36 sensor.
const int HEATER_PIN = 9, SENSOR_PIN = A0;
// The heater goes off after three of the rig's samples without a write, and a second more for a busy computer.
// Until the computer has said how long a sample is, this holds.
const unsigned long FIRST_WATCHDOG_MS = 3000;

char line[120];
unsigned int length = 0;
float heater = 0;
unsigned long lastWrite = 0, watchdogMs = FIRST_WATCHDOG_MS;

uint16_t crc(const char *text) {  // CRC-16/XMODEM
  uint16_t sum = 0;
  while (*text) {
    sum ^= (uint16_t)(uint8_t)*text++ << 8;
    for (int bit = 0; bit < 8; bit++) sum = sum & 0x8000 ? sum << 1 ^ 0x1021 : sum << 1;
  }
  return sum;
}

void setHeater(float percent) {
  heater = constrain(percent, 0, 100);
  analogWrite(HEATER_PIN, (int)(2.55 * heater + 0.5));
}

// Takes the rest of a write request. It changes nothing, and returns the word, if one is not known or is no number.
const char *takeInputs() {
  float wanted = heater;
  for (char *pair, *end; (pair = strtok(NULL, " "));) {
    char *value = strchr(pair, '=');
    if (!value) return pair;
    *value++ = 0;
    const float number = strtod(value, &end);
    if (end == value || *end || isnan(number)) return pair;
    if (!strcmp(pair, "heater")) wanted = number;
    else if (strcmp(pair, "heartbeat")) return pair;
  }
  setHeater(wanted);
  lastWrite = millis();
  return NULL;
}

void answer() {
  char *star = strrchr(line, '*'), reply[80], temp[12], power[12];
  if (!star) return;
  *star = 0;
  if (strtoul(star + 1, NULL, 16) != crc(line)) return;  // A garbled request gets no answer.
  const char *count = strtok(line, " "), *verb = strtok(NULL, " ");
  if (!verb) return;
  if (*verb == 'W') {
    const char *refused = takeInputs();
    if (refused) snprintf(reply, sizeof reply, "%s ERR cannot set %.40s", count, refused);
    else snprintf(reply, sizeof reply, "%s OK", count);
  } else {
    const char *sample = strtok(NULL, " ");
    if (sample && !strncmp(sample, "dt=", 3)) watchdogMs = 1000 + 3000 * atof(sample + 3);
    dtostrf(analogRead(SENSOR_PIN) * 500.0 / 1024 - 50, 1, 2, temp);
    snprintf(reply, sizeof reply, "%s OK temp=%s heater=%s", count, temp, dtostrf(heater, 1, 2, power));
  }
  snprintf(temp, sizeof temp, "*%04X\n", crc(reply));
  Serial.print(reply);
  Serial.print(temp);
}

void setup() {
  Serial.begin(115200);
  setHeater(0);
}

void loop() {
  if (millis() - lastWrite > watchdogMs) setHeater(0);  // The computer is gone.
  if (!Serial.available()) return;
  const char next = Serial.read();
  if (next == '\n') {
    line[length] = 0;
    length = 0;
    answer();
  } else if (length < sizeof line - 1) {
    line[length++] = next;
  }
}
